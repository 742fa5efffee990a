// The mathematics of the figures that move. tests/test_explorers.py holds it to the library's.
"use strict";

const Theory = (() => {
  const sum = (values) => values.reduce((a, b) => a + b, 0);
  const dot = (a, b) => sum(a.map((value, i) => value * b[i]));
  const range = (n) => [...Array(n).keys()];
  const normalised = (values) => {
    const total = sum(values);
    return values.map((value) => value / total);
  };
  const leroux = (rho, lambda) => rho * lambda + 1 - rho;

  /** Standard normal numbers, which are the same at every visit. */
  function normals(count, seed) {
    const uniform = () => (seed = (seed * 48271) % 2147483647) / 2147483647;
    const normal = () => Math.sqrt(-2 * Math.log(uniform())) * Math.cos(2 * Math.PI * uniform());
    return range(count).map(normal);
  }

  // The eigenvectors of a rook grid are products of cosines. The constant one is left out.
  const SIDE = 24;
  const waves = range(SIDE).map((k) =>
    range(SIDE).map((i) => Math.sqrt((k ? 2 : 1) / SIDE) * Math.cos((Math.PI * k * (i + 0.5)) / SIDE)),
  );
  const alongSide = (k) => 2 - 2 * Math.cos((Math.PI * k) / SIDE);
  const scales = range(SIDE * SIDE)
    .slice(1)
    .map((k) => ({ down: Math.floor(k / SIDE), across: k % SIDE }))
    .map((s) => ({ ...s, lambda: +(alongSide(s.down) + alongSide(s.across)).toFixed(10) }))
    .sort((a, b) => a.lambda - b.lambda);
  const lambdas = scales.map((scale) => scale.lambda);
  const ranks = lambdas.map((l) => (lambdas.indexOf(l) + lambdas.lastIndexOf(l) + 3) / 2 / SIDE ** 2);
  const [exposureNoise, outcomeNoise] = [1, 2].map((seed) => normals(lambdas.length, seed * 1234567));

  /** The variable that has these scores, row by row. */
  function onGrid(scores) {
    const rows = range(SIDE).map(() => Array(SIDE).fill(0));
    scales.forEach(({ down, across }, i) =>
      waves[across].forEach((value, column) => (rows[down][column] += scores[i] * value)),
    );
    return range(SIDE * SIDE).map((cell) =>
      sum(rows.map((row, down) => row[cell % SIDE] * waves[down][Math.floor(cell / SIDE)])),
    );
  }

  const KNOTS = [0, 1, 2, 4, 8];

  /** The curve that is straight between these heights at the knots. */
  function throughKnots(heights, lambda) {
    const k = Math.max(1, KNOTS.findIndex((knot) => knot >= lambda));
    const share = (lambda - KNOTS[k - 1]) / (KNOTS[k] - KNOTS[k - 1]);
    return heights[k - 1] + share * (heights[k] - heights[k - 1]);
  }

  /** The fading model's weights, by the recursion for its trust. */
  function fadingWeights(precisions, size, reach) {
    const walk = (t) => (size ** 2 * (Math.exp((-2 * t) / reach) - Math.exp(-2 / reach))) / -Math.expm1(-2 / reach);
    let trust = 1;
    let total = 0;
    const weights = precisions.map((precision, i) => {
      if (i) trust += (walk(lambdas[i - 1] / 8) - walk(lambdas[i] / 8)) * total;
      total += precision * trust;
      return precision * trust;
    });
    return normalised(weights);
  }

  /** A confounded data set on the grid, and each method's weights and mean estimate. */
  function confounded({ heights, smoothness, trade, keep, size, reach }) {
    const raw = exposureNoise.map((z, i) => z / Math.sqrt(leroux(smoothness, lambdas[i])));
    const unit = SIDE / Math.hypot(...raw);
    const x = raw.map((score) => score * unit);
    const beta = 1 + trade;
    const alpha = lambdas.map((lambda) => throughKnots(heights, lambda) - trade);
    const u = x.map((score, i) => alpha[i] * score);
    const y = x.map((score, i) => beta * score + u[i] + outcomeNoise[i] / 2);
    const precisions = x.map((score, i) => score ** 2 / (1 + 2 / leroux(0.95, lambdas[i])));
    const weights = {
      nonspatial: normalised(x.map((score) => score ** 2)),
      leroux: normalised(precisions),
    };
    if (keep) weights.spatial_plus = normalised(precisions.map((p, i) => p * (ranks[i] > 1 - keep + 1e-12)));
    if (reach) weights.fading = fadingWeights(precisions, size, reach);
    const biases = Object.fromEntries(Object.entries(weights).map(([name, w]) => [name, dot(w, alpha)]));
    return { beta, alpha, weights, biases, maps: { x: onGrid(x), u: onGrid(u), y: onGrid(y) } };
  }

  /** The variance inflation factor on a ring, whose exposure has a Leroux field's spread. */
  function inflation(share, smoothness) {
    const ring = range(60).map((k) => 2 - 2 * Math.cos((2 * Math.PI * k) / 60));
    const car = ring.map((lambda) => 2 * leroux(0.99, lambda / 2));
    const scaling = sum(car.map((value) => 1 / value)) / 60;
    const squares = normalised(ring.map((lambda, k) => (k ? 1 / leroux(smoothness, lambda) : 0)));
    return 1 / dot(squares, car.map((value) => 1 / (share / (scaling * value) + 1 - share)));
  }

  /** The relative difference in variance with m rows in each area, and its leading term. */
  function expansion(m, { rho, strength, between, lambda }) {
    const precision = (q) => 1 - between + (between * q) / (q + m * strength);
    const leading = (rho * between * (1 - lambda)) / (strength * (1 - between) * m);
    return { exact: precision(1) / precision(leroux(rho, lambda)) - 1, leading };
  }

  /** The entry at this lag of the inverse of a CAR's matrix, on an endless ring. */
  function ringInverse(lag, phi) {
    const s = Math.sqrt(1 - phi ** 2);
    return (phi / (1 + s)) ** lag / (2 * s);
  }

  const ringPrecision = (lag, phiU, phiX, rho) =>
    2 * (lag === 0) - phiX * (lag === 1) - 4 * rho ** 2 * ringInverse(lag, phiU);

  /** The confounder's dependence and correlation, from the exposure's precisions at lags 0 to 3. */
  function ringParameters(P) {
    const g = P[3] / P[2];
    const h = -P[2] / g ** 2;
    return { phiU: (2 * g) / (1 + g ** 2), rho: Math.sqrt((h * (1 - g ** 2)) / (1 + g ** 2) / (P[0] + h)) };
  }

  const spectralBias = (lambda, rhoU, rhoX) => 1 / (1 + leroux(rhoU, lambda) / leroux(rhoX, lambda));

  return {
    SIDE, KNOTS, lambdas, range, confounded, inflation, expansion,
    ringInverse, ringPrecision, ringParameters, spectralBias,
  };
})();
