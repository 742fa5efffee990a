// Ranks the site's search by how much of the question a page holds, from Sphinx's own index.
"use strict";

document.addEventListener("DOMContentLoaded", () => {
  if (typeof Search === "undefined") return;
  const ASKING = "can could do does how i me mean my should use what when where which why you";
  const stemmer = new Stemmer();
  const stems = (text) => splitQuery(text.toLowerCase()).map((word) => stemmer.stemWord(word));
  const pagesIn = (entry) => [entry ?? []].flat();

  /** Each page's score. Rare words count most, and more so in a heading or in a short page. */
  function scores({ docnames, terms, titleterms, titles }, words) {
    const [found, sizes] = [docnames.map(() => 0), docnames.map(() => 0)];
    for (const page of Object.values(terms).flat()) sizes[page] += 1;
    for (const word of words) {
      const headed = pagesIn(Object.hasOwn(titleterms, word) ? titleterms[word] : null);
      const pages = new Set([...headed, ...pagesIn(Object.hasOwn(terms, word) ? terms[word] : null)]);
      const rarity = Math.log(1 + docnames.length / pages.size);
      for (const page of pages)
        found[page] += rarity * (1 + headed.includes(page) + stems(titles[page]).includes(word));
    }
    return found.map((score, page) => score / (1 + sizes[page] / 3000));
  }

  /** The messages of the troubleshooting page that the query quotes, or is a part of. */
  function messages({ docnames, indexentries }, query) {
    const plain = (text) => splitQuery(text.toLowerCase()).join(" ");
    const asked = plain(query);
    const matches = (entry) =>
      entry.split("…").every((part) => asked.includes(plain(part))) || (asked.length > 11 && plain(entry).includes(asked));
    return Object.entries(indexentries)
      .filter(([entry]) => plain(entry).includes(" ") && matches(entry))
      .sort(([a], [b]) => b.length - a.length)
      .flatMap(([entry, places]) => places.map(([page, anchor]) => ({ page, anchor, entry })))
      .filter(({ page }) => docnames[page].endsWith("/troubleshooting"));
  }

  Search._performSearch = (query, words) => {
    const index = Search._index;
    const result = (page, title, anchor) => [index.docnames[page], title, anchor, null, 0, index.filenames[page]];
    document.getElementById("search-progress")?.replaceChildren();
    const found = scores(index, [...words].filter((word) => !stems(ASKING).includes(word)));
    const isLast = (page) => SECOND_VOLUME.includes(index.docnames[page]);
    const pages = [...found.keys()]
      .filter((page) => found[page] > Math.max(...found) / 3)
      .sort((a, b) => isLast(a) - isLast(b) || found[b] - found[a]);
    const name = query.trim().toLowerCase().split(".").at(-1);
    return [
      ...messages(index, query)
        .slice(0, 2)
        .map(({ page, anchor, entry }) => result(page, `${index.titles[page]} > ${entry}`, `#${anchor}`)),
      ...Search.performObjectSearch(name, new Set([name]))
        .filter(([, title]) => title.toLowerCase().endsWith(`.${name}`))
        .slice(0, 2),
      ...pages.map((page) => result(page, index.titles[page], "")),
    ].reverse(); // Sphinx shows the last first
  };
});
