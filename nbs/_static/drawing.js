// Turns each <div class="explorer NAME"> into the figure of that name. Its text is the caption.
"use strict";

const buildExplorer = (() => {
  function add(parent, tag, attributes = {}, text = "") {
    const inDrawing = tag === "svg" || parent instanceof SVGElement;
    const node = inDrawing ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
    for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
    node.textContent = text;
    return parent.appendChild(node);
  }

  function shown(value) {
    const small = Math.abs(value) < 0.01 && Math.abs(value) > 1e-9;
    const text = Number.isInteger(value) ? `${value}` : small ? value.toPrecision(2) : value.toFixed(2);
    return text.replace(/^-(?=0\.00$)/, "").replace("-", "−");
  }

  /** The function that takes a value on this axis to a place between two pixels. */
  function placing({ ticks, log }, from, to) {
    const spaced = (value) => (log ? Math.log(Math.max(value, 1e-12)) : value);
    const [low, high] = [spaced(ticks[0]), spaced(ticks.at(-1))];
    return (value) => (from + ((to - from) * (spaced(value) - low)) / (high - low)).toFixed(1);
  }

  /** One unit of the drawing is one pixel, so its letters keep their size on a phone. */
  function drawPlot(box, { x, y, lines }) {
    const [width, height] = [box.clientWidth, 200];
    const frame = { left: y.log ? 62 : 46, right: width - 16, top: 10, bottom: height - 40 };
    const [across, up] = [placing(x, frame.left, frame.right), placing(y, frame.bottom, frame.top)];
    const key = add(box, "p", { class: "explorer-key" });
    const label = `${y.label} against ${x.label}, for: ${lines.map((line) => line.label).join("; ")}`;
    const svg = add(box, "svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": label });
    for (const tick of y.ticks) {
      add(svg, "path", { class: "rule", d: `M${frame.left} ${up(tick)}H${frame.right}` });
      add(svg, "text", { x: frame.left - 5, y: up(tick), dy: 4, "text-anchor": "end" }, tick);
    }
    for (const tick of x.ticks) add(svg, "text", { x: across(tick), y: frame.bottom + 17 }, tick);
    add(svg, "text", { x: (frame.left + frame.right) / 2, y: height - 5 }, x.label);
    add(svg, "text", { transform: `translate(12 ${(frame.top + frame.bottom) / 2}) rotate(-90)` }, y.label);

    const clipped = add(svg, "svg", { width, height: frame.bottom + 4 });
    for (const { label, colour, dash, dots, points, at } of lines) {
      const entry = add(key, "span");
      add(entry, "i", { style: `border-top: 3px ${dash ? "dashed" : "solid"} ${colour}` });
      entry.append(label);
      const d = `M${points.map(([a, b]) => `${across(a)} ${up(b)}`).join("L")}`;
      add(clipped, "path", { class: dash ? "line dashed" : "line", style: `stroke: ${colour}`, d });
      for (const [a, b] of dots ? points : at ? [at] : [])
        add(clipped, "circle", { cx: across(a), cy: up(b), r: dots ? 3 : 5, style: `fill: ${colour}` });
    }
  }

  /** Every map has the same colours: blue for -5 and below, white for zero, and red for 5. */
  function drawMap(box, title, values) {
    const { SIDE } = Theory;
    const canvas = add(box, "canvas", { width: SIDE, height: SIDE, role: "img", "aria-label": `A map: ${title}` });
    const pen = canvas.getContext("2d");
    values.forEach((value, cell) => {
      const depth = Math.min(Math.abs(value) / 5, 1) ** 0.7;
      const end = value < 0 ? [33, 102, 172] : [178, 24, 43];
      pen.fillStyle = `rgb(${end.map((channel) => Math.round(247 + depth * (channel - 247)))})`;
      pen.fillRect(cell % SIDE, Math.floor(cell / SIDE), 1, 1);
    });
    add(box, "p", {}, title);
  }

  function build(figure) {
    const name = [...figure.classList].find((word) => word in EXPLORERS);
    const { controls, presets = [], view } = EXPLORERS[name](figure.classList);
    const caption = [...figure.childNodes];
    const [maps, plots, numbers, sliders, buttons] = ["maps", "plots", "numbers", "sliders", "buttons"].map((part) =>
      add(figure, "div", { class: `explorer-${part}` }),
    );
    add(figure, "div", { class: "explorer-caption" }).append(...caption);
    numbers.setAttribute("aria-live", "polite");

    const inputs = Object.entries(controls).map(([name, { label, ...limits }]) => {
      const row = add(sliders, "label", {}, `${label}: `);
      add(row, "b");
      return add(row, "input", { type: "range", name, "aria-label": label, ...limits });
    });

    function draw() {
      const seen = (figure.view = view(Object.fromEntries(inputs.map((input) => [input.name, input.valueAsNumber]))));
      for (const input of inputs) input.previousSibling.textContent = `${seen.labels?.[input.name] ?? input.value}`.replace("-", "−");
      for (const part of [maps, plots, numbers]) part.replaceChildren();
      for (const [title, values] of Object.entries(seen.maps ?? {})) drawMap(add(maps, "div"), title, values);
      seen.plots.map(() => add(plots, "div")).forEach((box, i) => drawPlot(box, seen.plots[i]));
      for (const [label, value] of Object.entries(seen.numbers))
        add(add(numbers, "span", {}, `${label}: `), "b", { "data-label": label }, shown(value));
    }

    for (const [label, values] of presets)
      add(buttons, "button", { type: "button" }, label).addEventListener("click", () => {
        for (const input of inputs) input.value = values[input.name] ?? input.value;
        draw();
      });
    sliders.addEventListener("input", draw);
    figure.classList.add("drawn");
    draw();
    new ResizeObserver(draw).observe(sliders);
  }

  return build;
})();

document.addEventListener("DOMContentLoaded", () => document.querySelectorAll(".explorer").forEach(buildExplorer));
