# Writes classes.RData, which holds invented rows in the classes that R's users save.
tracts <- data.table::data.table(
  geoid = bit64::as.integer64(c("13001950100", NA, "13001950300")),
  day = as.Date(c("2021-03-01", NA, "1969-12-31")),
  short_day = data.table::as.IDate(c("2021-03-01", NA, "2021-03-03")),
  at = as.POSIXct(c("2021-03-01 00:00", NA, "2021-07-01 12:30"), tz = "Europe/Madrid"),
  region = haven::labelled(c(7, 9, NA), c(West = 7, East = 9)),
  sex = haven::labelled(c("f", "m", "f"), c(Female = "f", Male = "m")),
  age = haven::labelled_spss(c(40L, 98L, -2L), c(refused = 98L), 98L, c(-9L, -1L)),
  kind = factor(c("b", NA, "a")),
  rate = c(1.5, NA, 2.5)
)
shapes <- data.frame(x = c(1, 2, 3))
shapes$z <- scale(shapes$x)
shapes$m <- cbind(a = 1:3, b = 4:6)
shapes <- tibble::as_tibble(shapes)
shapes$named <- c(p = 1.5, q = 2.5, r = 3.5)
# A map, as the sf package stores one.
square <- function(x) {
  ring <- cbind(x + c(0, 1, 1, 0, 0), c(0, 0, 1, 1, 0))
  structure(list(ring), class = c("XY", "POLYGON", "sfg"))
}
map <- data.frame(id = c("a", "b", "c"))
map$geometry <- structure(
  lapply(0:2, square),
  class = c("sfc_POLYGON", "sfc"),
  crs = structure(list(input = "EPSG:5070", wkt = "EPSG:5070"), class = "crs")
)
class(map) <- c("sf", "data.frame")
note <- "not a table"
twice <- function(x) 2 * x
save(tracts, shapes, map, note, twice, file = "classes.RData")
