// Runs in a page of the built site, and replaces it with the book. print_core.py calls it.
"use strict";

const make = (tag, properties = {}, ...children) => {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
};

/** The article of a page, with ids and links that suit one long document. */
function article(address, html, addresses) {
  const found = new DOMParser().parseFromString(html, "text/html").querySelector("article.bd-article");
  const idFor = (url) => `page${addresses.indexOf(url.href.split("#")[0])}-${url.hash.slice(1)}`;
  const drop = ".headerlink, .core-next, .toctree-wrapper, .tag_hide-cell, details.hide, script";
  found.querySelectorAll(drop).forEach((node) => node.remove());
  for (const node of found.querySelectorAll("[id]")) node.id = idFor(new URL(`#${node.id}`, address));
  for (const image of found.querySelectorAll("img")) image.src = new URL(image.getAttribute("src"), address);
  for (const link of found.querySelectorAll("a[href]")) {
    const url = new URL(link.getAttribute("href"), address);
    if (addresses.includes(url.href.split("#")[0])) link.setAttribute("href", `#${idFor(url)}`);
    else if (url.protocol === "file:") link.replaceWith(make("span", { className: "on-site" }, ...link.childNodes));
  }
  found.id = idFor(new URL(address));
  return found;
}

/** Takes the solutions out of these chapters, and gives them as a chapter of their own. */
function solutions(chapters) {
  const back = make("article", { className: "bd-article", id: "solutions" }, make("h1", {}, "Solutions"));
  for (const chapter of chapters) {
    back.append(make("h2", {}, chapter.querySelector("h1").textContent));
    for (const solution of chapter.querySelectorAll(".solution")) {
      const [, first, ...rest] = solution.children;
      first.prepend(make("b", {}, `${solution.previousElementSibling.firstElementChild.textContent}. `.replace("?.", "?")));
      back.append(first, ...rest);
      solution.remove();
    }
  }
  return back;
}

async function bind(sources) {
  await MathJax.startup.promise;
  const [front, ...pages] = Object.entries(sources).map(([address, html]) => article(address, html, Object.keys(sources)));
  const chapters = pages.filter((page) => page.querySelector(".solution"));
  const bound = [...chapters, solutions(chapters), ...pages.slice(chapters.length)];

  const cited = new Set(bound.flatMap((page) => [...page.querySelectorAll("a[href^='#']")].map((link) => link.hash.slice(1))));
  for (const work of bound.at(-1).querySelectorAll(".citation")) if (!cited.has(work.id)) work.remove();

  const entries = bound.map((page) => make("a", { href: `#${page.id}` }, make("span", {}, page.querySelector("h1").textContent), make("b")));
  const cover = make(
    "article",
    { className: "bd-article cover" },
    make("h1", {}, front.querySelector("h1").textContent),
    make("p", {}, "The core course, by the spconfound-lit developers"),
    front.querySelector("figure"),
  );
  const note =
    "These are the core chapters of a longer book, and they keep its numbers. A dagger † marks further " +
    "reading that is on the book's site alone. So are the folded code, and the code of the laboratories. " +
    "A word with dots under it is in the glossary.";
  const contents = make("article", { className: "bd-article contents" }, make("h1", {}, "Contents"), ...entries, make("p", {}, note));
  document.body.replaceChildren(make("main", { className: "bd-content" }, cover, contents, ...bound));
  document.title = cover.firstChild.textContent;
  document.querySelectorAll(".explorer").forEach(buildExplorer);
  await MathJax.typesetPromise();
  await Promise.all([document.fonts.ready, ...[...document.images].map((image) => image.decode())]);
}

function numberContents(numbers) {
  for (const entry of document.querySelectorAll(".contents a")) entry.lastChild.textContent = numbers[entry.hash.slice(1)];
}
