// What each figure that moves has: its controls, and the view that their values give.
"use strict";

const EXPLORERS = (() => {
  const { range } = Theory;
  const [BLUE, ORANGE, SKY, INK] = ["var(--explorer-blue)", "#E69F00", "#56B4E9", "currentColor"];
  const METHODS = {
    nonspatial: { label: "Least squares", colour: "#8C8C8C" },
    leroux: { label: "Leroux", colour: BLUE },
    spatial_plus: { label: "Spatial+", colour: SKY, dash: true },
    fading: { label: "Fading", colour: INK },
  };
  const SCALE_AXIS = { label: "Eigenvalue λ, from coarse to fine", ticks: [0, 2, 4, 6, 8] };

  const slider = (label, min, max, step, value) => ({ label, min, max, step, value });
  const along = (low, high, f) => range(101).map((i) => low + ((high - low) * i) / 100).map((x) => [x, f(x)]);
  const alphas = (heights) => Object.fromEntries(heights.map((value, k) => [`alpha${k}`, value]));

  function sum(options) {
    const shapes = {
      Fades: [2, 0.6, 0.2, 0, 0],
      "Has a floor": [2, 1, 0.7, 0.5, 0.5],
      Constant: [1, 1, 1, 1, 1],
      Grows: [0, 0.3, 0.6, 1.2, 2],
    };
    const controls = {
      ...alphas(Theory.KNOTS.map((knot, k) => slider(`α at λ = ${knot}`, -1, 2, 0.05, shapes.Fades[k]))),
      smoothness: slider("Exposure's smoothness", 0, 0.99, 0.01, 0.9),
      ...(options.contains("plus") && { keep: slider("Spatial+ keeps", 0.1, 1, 0.05, 0.8) }),
      ...(options.contains("fading") && {
        size: slider("Fading: size", 0, 2, 0.05, 0.5),
        reach: slider("Fading: reach", 0.05, 1, 0.05, 0.3),
      }),
      trade: slider("Move from α to β", -1, 1, 0.05, 0),
    };
    const presets = Object.entries(shapes).map(([name, heights]) => [name, { ...alphas(heights), trade: 0 }]);

    function view(v) {
      const heights = Theory.KNOTS.map((_, k) => v[`alpha${k}`]);
      const { beta, alpha, weights, biases, maps } = Theory.confounded({ ...v, heights });
      const byScale = (values) => values.map((value, i) => [Theory.lambdas[i], value]);
      const running = (values, total = 0) => values.map((value) => (total += value));
      const slopes = [
        { label: "Slope in the data, β + α", colour: ORANGE, points: byScale(alpha.map((a) => beta + a)) },
        { label: "Effect β", colour: INK, dash: true, points: along(0, 8, () => beta) },
      ];
      const shares = Object.entries(weights).map(([name, w]) => ({ ...METHODS[name], points: byScale(running(w)) }));
      return {
        maps: { "Exposure x": maps.x, "Confounder u": maps.u, "Outcome y": maps.y },
        plots: [
          { x: SCALE_AXIS, y: { label: "Slope", ticks: [0, 1, 2, 3] }, lines: slopes },
          { x: SCALE_AXIS, y: { label: "Weight up to λ", ticks: [0, 0.5, 1] }, lines: shares },
        ],
        labels: alphas(heights.map((height) => +(height - v.trade).toFixed(2))),
        numbers: {
          "Effect β": beta,
          ...Object.fromEntries(Object.entries(biases).map(([name, bias]) => [`${METHODS[name].label} bias`, bias])),
        },
      };
    }
    return { controls, presets, view };
  }

  const inflation = () => ({
    controls: {
      share: slider("Spatial share r", 0, 0.99, 0.01, 0.5),
      smoothness: slider("Exposure's smoothness", 0, 0.99, 0.01, 0.95),
    },
    view({ share, smoothness }) {
      const factor = (r) => Theory.inflation(r, smoothness);
      const lines = [
        { label: "Variance inflation factor", colour: BLUE, points: along(0, 1, factor), at: [share, factor(share)] },
        { label: "Its limit", colour: INK, dash: true, points: along(0, 1, () => factor(1)) },
      ];
      const x = { label: "Spatial share r", ticks: [0, 0.25, 0.5, 0.75, 1] };
      return {
        plots: [{ x, y: { label: "Factor", ticks: [0.1, 0.3, 1, 3, 10], log: true }, lines }],
        numbers: { "Factor at r": factor(share), Limit: factor(1) },
      };
    },
  });

  const expansion = () => ({
    controls: {
      m: slider("Rows in each area, m", 1, 200, 1, 10),
      rho: slider("Dependence ρ", 0.05, 0.95, 0.05, 0.9),
      strength: slider("Strength s", 0.1, 3, 0.1, 1),
      between: slider("Share between areas", 0.05, 0.95, 0.05, 0.5),
      lambda: slider("Scale of the means, λ", 0, 8, 0.1, 0),
    },
    view(v) {
      const curve = (part) =>
        along(0, 3, (power) => Math.abs(Theory.expansion(10 ** power, v)[part])).map(([p, y]) => [10 ** p, y]);
      const { exact, leading } = Theory.expansion(v.m, v);
      const lines = [
        { label: "Exact", colour: BLUE, points: curve("exact"), at: [v.m, Math.abs(exact)] },
        { label: "Leading term", colour: ORANGE, points: curve("leading") },
        { label: "Tolerance", colour: INK, dash: true, points: along(1, 1000, () => 0.05) },
      ];
      const x = { label: "Rows in each area, m", ticks: [1, 10, 100, 1000], log: true };
      const threshold = Math.max(2, Math.ceil(Math.abs(Theory.expansion(1, v).leading) / 0.05 - 1e-9));
      return {
        plots: [{ x, y: { label: "Size of Δ", ticks: [0.001, 0.01, 0.1, 1, 10], log: true }, lines }],
        numbers: { "Δ(m)": exact, "Leading term": leading, "Threshold m*": threshold },
      };
    },
  });

  const ring = () => ({
    controls: {
      phiU: slider("Confounder's dependence φᵤ", 0.05, 0.95, 0.05, 0.6),
      phiX: slider("Exposure's dependence φₓ", 0, 0.9, 0.05, 0.2),
      link: slider("ρᵤₓ as a share of its limit", 0.05, 0.95, 0.05, 0.55),
    },
    view({ phiU, phiX, link }) {
      const rho = link * Math.sqrt((1 - phiU) * (1 - phiX));
      const P = range(9).map((lag) => Theory.ringPrecision(lag, phiU, phiX, rho));
      const found = Theory.ringParameters(P);
      const covariances = range(9).map((lag) => [lag, Theory.ringInverse(lag, phiU)]);
      const partials = P.map((value, lag) => [lag, -value / P[0]]).slice(1);
      const x = { label: "Lag", ticks: [0, 2, 4, 6, 8] };
      return {
        plots: [
          {
            x,
            y: { label: "Covariance", ticks: [0, 0.4, 0.8, 1.2, 1.6] },
            lines: [{ label: "The confounder", colour: ORANGE, dots: true, points: covariances }],
          },
          {
            x,
            y: { label: "Partial correlation", ticks: [0.0001, 0.001, 0.01, 0.1, 1], log: true },
            lines: [{ label: "The exposure", colour: BLUE, dots: true, points: partials }],
          },
        ],
        numbers: {
          "Covariance at lag 1": covariances[1][1],
          "Partial correlation at lag 3": partials[2][1],
          "φᵤ read back": found.phiU,
          "ρᵤₓ read back": found.rho,
        },
      };
    },
  });

  const spectral = () => ({
    controls: {
      rhoU: slider("Confounder's dependence ρᵤ", 0.01, 0.99, 0.01, 0.99),
      rhoX: slider("Own part's dependence ρₓ", 0, 0.99, 0.01, 0.5),
    },
    view({ rhoU, rhoX }) {
      const alpha = (lambda) => Theory.spectralBias(lambda, rhoU, rhoX);
      const limit = rhoX / (rhoX + rhoU);
      const lines = [
        { label: "Confounding α", colour: BLUE, points: along(0, 8, alpha) },
        { label: "Its limit", colour: INK, dash: true, points: along(0, 8, () => limit) },
      ];
      return {
        plots: [{ x: SCALE_AXIS, y: { label: "α", ticks: [0, 0.5, 1] }, lines }],
        numbers: { "α at λ = 0": alpha(0), "α at λ = 8": alpha(8), Limit: limit },
      };
    },
  });

  return { sum, inflation, expansion, ring, spectral };
})();
