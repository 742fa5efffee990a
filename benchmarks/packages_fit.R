# Usage: packages_fit.R TABLE PACKAGE CALL TERM. CALL fits the table, which is named `rows`.
# It prints the CPU seconds, the term's estimate and standard error, and the package's version.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(arguments[2], character.only = TRUE))
rows <- na.omit(read.csv(arguments[1], stringsAsFactors = TRUE))
rows$county <- factor(seq_len(nrow(rows)))
clock <- system.time(found <- summary(eval(parse(text = arguments[3]))))
table <- if (arguments[2] == "mgcv") found$p.table else found$coefficients$cond
cat(sum(clock[1:2]), table[arguments[4], 1:2], format(packageVersion(arguments[2])), "\n")
