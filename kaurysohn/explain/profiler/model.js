"use strict";
// Evaluates what program.py writes. A row is an array of numbers, with NaN for a blank.

const clip = (value, low, high) => Math.min(Math.max(value, low), high);
const sum = (values) => values.reduce((total, value) => total + value, 0);

function dot(first, second, count = first.length) {
  let total = 0;
  for (let i = 0; i < count; i++) total += first[i] * second[i];
  return total;
}

function unpacked({ low, step, packed }) {
  const bytes = Uint8Array.from(atob(packed), (letter) => letter.charCodeAt(0));
  const count = (at) => bytes[at] + 256 * bytes[at + 1] + 65536 * bytes[at + 2];
  return Float64Array.from({ length: bytes.length / 3 }, (_, i) => low + step * count(3 * i));
}

// The nodes to the left and the right of a value, and its offset between them.
function located(nodes, value) {
  let left = 0, right = nodes.length - 1;
  if (value <= nodes[left]) return [left, left, 0];
  if (value >= nodes[right]) return [right, right, 0];
  while (right - left > 1) {
    const middle = (left + right) >> 1;
    if (nodes[middle] <= value) left = middle;
    else right = middle;
  }
  return [left, right, (value - nodes[left]) / (nodes[right] - nodes[left])];
}

function interpolated(nodes, values, value) {
  const [left, right, offset] = located(nodes, value);
  return values[left] * (1 - offset) + values[right] * offset;
}

function layerOf({ nodes, nodesOf, starts, operators }) {
  const tables = operators.map(unpacked);
  return (x) => {
    const sums = new Float64Array(tables.length);
    for (let j = 0; j < nodesOf.length; j++) {
      const own = nodes[nodesOf[j]];
      const [left, right, offset] = Number.isNaN(x[j]) ? [own.length, own.length, 0] : located(own, x[j]);
      for (let k = 0; k < tables.length; k++) {
        sums[k] += tables[k][starts[j] + left] * (1 - offset) + tables[k][starts[j] + right] * offset;
      }
    }
    return sums;
  };
}

const OPERATORS = {
  "+": (a, b) => a + b, "-": (a, b) => a - b, "*": (a, b) => a * b, "/": (a, b) => a / b,
  "**": Math.pow, neg: (a) => -a, pi: () => Math.PI,
};

function calculated(tree, x, constants) {
  if (!Array.isArray(tree)) return tree;
  const [name, ...parts] = tree;
  if (name === "input") return x[parts[0]];
  if (name === "constant") return constants.get(parts[0]);
  return (OPERATORS[name] ?? Math[name])(...parts.map((part) => calculated(part, x, constants)));
}

// As in model/kriging/warp.py.
function warped(unit, bend) {
  const growth = Math.expm1(bend), rise = growth * unit;
  const held = clip(rise, (Math.min(growth, 0) - 1) / 2, 2 * Math.max(growth, 0) + 1);
  return (Math.log1p(held) + (rise - held) / (1 + held)) / bend;
}

function unwarped(latent, { low, span, bend }) {
  const held = clip(bend * latent, Math.min(bend, 0) - Math.LN2, Math.max(bend, 0) + Math.LN2);
  return low + (span * (Math.expm1(held) + (bend * latent - held) * Math.exp(held))) / Math.expm1(bend);
}

// As in model/kriging/inputs.py, kernel.py and process.py.
class Process {
  constructor(sites, own) {
    Object.assign(this, own, { sites });
    this.rows = sites.x.map((row) => this.embed(row.map((value) => value ?? NaN)));
    const weighted = (f) => sum(this.rows.map((row, i) => own.weights[i] * row.features[f]));
    this.featureWeights = this.rows[0].features.map((_, f) => weighted(f));
  }

  embed(x) {
    const { levels, lows, spans, fills, reach, slotDistance, bumps: [centres, width, held] } = this.sites;
    const scaled = [], features = [Math.sqrt(this.constant)];
    x.forEach((value, j) => {
      const isBlank = Number.isNaN(value);
      const unit = spans[j] > 0 && !isBlank ? clip((value - lows[j]) / spans[j], -reach, 1 + reach) : fills[j];
      const coordinates = [warped(unit, this.bends[j]) - 0.5];
      if (!levels[j]) coordinates.push(isBlank * Math.sqrt(slotDistance));
      for (let slot = 0; levels[j] && slot <= levels[j]; slot++) {
        coordinates.push((slot === (isBlank ? levels[j] : value)) * Math.sqrt(slotDistance / 2));
      }
      for (const coordinate of coordinates) {
        scaled.push(coordinate / this.lengths[j]);
        features.push(coordinate * Math.sqrt(this.linear));
      }
      const bells = centres.map((centre) => Math.exp(-(((clip(coordinates[0], -held, held) - centre) / width) ** 2)));
      const height = Math.sqrt(this.additive[j] / dot(bells, bells));
      for (const bell of bells) features.push(bell * height);
    });
    return { scaled, features };
  }

  radial(first, second) {
    let square = 0;
    for (let j = 0; j < first.scaled.length; j++) square += (first.scaled[j] - second.scaled[j]) ** 2;
    const distance = Math.sqrt(3 * square);
    return this.smooth * Math.exp(-square / 2) + this.rough * (1 + distance) * Math.exp(-distance);
  }

  covariance(first, second) {
    return this.radial(first, second) + dot(first.features, second.features);
  }

  latent(x) {
    const point = this.embed(x), radials = this.rows.map((row) => this.radial(point, row));
    return this.centre + dot(point.features, this.featureWeights) + dot(radials, this.weights);
  }

  // Solves with the first rows of the Cholesky factor, as many as there are covariances.
  solved(covariances) {
    const solution = new Float64Array(covariances.length);
    covariances.forEach((value, i) => {
      solution[i] = (value - dot(this.factor[i], solution, i)) / this.factor[i][i];
    });
    return solution;
  }

  factorise() {
    const { groups, precisions, jitter } = this.sites;
    this.factor = [];
    this.rows.forEach((row, i) => {
      const shared = (k) => (groups && groups[i] === groups[k] ? this.group_noise : 0);
      const line = this.solved(this.rows.slice(0, i).map((other, k) => this.covariance(row, other) + shared(k)));
      const variance = this.covariance(row, row) * (1 + jitter) + this.noise / precisions[i] + shared(i);
      this.factor.push(Float64Array.of(...line, Math.sqrt(variance - dot(line, line))));
    });
  }

  variance(x) {
    if (!this.factor) this.factorise();
    const point = this.embed(x), explained = this.solved(this.rows.map((row) => this.covariance(point, row)));
    return Math.max(this.covariance(point, point) - dot(explained, explained), 0);
  }
}

// Each gives a function from a row to a vector.
const OPERATIONS = {
  lookUp({ layers }) {
    const banks = layers.map(layerOf);
    return (x) => banks.reduce((given, bank) => bank(given), x);
  },
  compare: ({ conditions }) => (x) =>
    conditions.map(([j, above, among, blank]) => (Number.isNaN(x[j]) ? blank : among ? among.includes(x[j]) : x[j] > above)),
  select({ answers, tests, scores }) {
    const answer = compiled(answers), tables = scores.map(unpacked);
    return (x) => {
      const answered = answer(x), sums = new Float64Array(tables.length);
      let start = 0;
      for (const rule of tests) {
        let leaf = start;
        for (let depth = 0; depth < rule.length; depth++) leaf += answered[rule[depth]] << depth;
        for (let k = 0; k < tables.length; k++) sums[k] += tables[k][leaf];
        start += 1 << rule.length;
      }
      return sums;
    };
  },
  calculate({ tree, constants }) {
    const values = new Map(constants);
    return (x) => [calculated(tree, x, values)].map((value) => (Number.isFinite(value) ? value : NaN));
  },
  krige({ sites, processes }) {
    const made = processes.map((own) => new Process(sites, own));
    return (x) => made.map((process) => unwarped(process.latent(x) + process.shift, process.transform));
  },
  intercept: ({ values }) => () => values,
  add({ first, second }) {
    const [left, right] = [first, second].map(compiled);
    return (x) => {
      const added = right(x);
      return Array.from(left(x), (value, k) => value + added[k]);
    };
  },
};
const compiled = (node) => OPERATIONS[node.operation](node);

// As in model/uncertainty/. Each gives a function from a row, a target and its answer to two ends.
const INTERVALS = {
  residuals: ({ sizes, widths }) => (x, target, answer) => {
    const size = sizes[target], own = widths[target];
    if (!own) return [answer - size, answer + size];
    const logs = own.factors.map(([j, nodes, values, blank]) => (Number.isNaN(x[j]) ? blank : interpolated(nodes, values, x[j])));
    const [below, above] = [own.below, own.above].map((side) => interpolated(own.nodes, side, answer) * Math.exp(sum(logs)));
    const least = own.isPositive ? Math.min(answer, 0) : -Infinity;
    const reachesZero = own.nearlyZero && below > own.nearlyZero * answer;
    return [reachesZero ? least : Math.max(answer - size * below, least), answer + size * above];
  },
  posterior({ sites, targets, multiple, exposure }) {
    const made = targets.map(({ process, alternatives }) => [process, ...alternatives].map((own) => new Process(sites, own)));
    return (x, target) => {
      const [process, ...others] = made[target], { low, span, bend } = process.transform, latent = process.latent(x);
      const theirs = others.map((other) => warped((unwarped(other.latent(x), other.transform) - low) / (span || 1), bend));
      const scatter = sum(theirs.map((value) => (value - latent) ** 2)) / others.length;
      const variance = process.variance(x) + scatter + process.noise * exposure + process.group_noise;
      const reach = multiple * targets[target].scale * Math.sqrt(variance);
      return [latent - reach, latent + reach].map((end) => unwarped(end, process.transform));
    };
  },
  covariance({ tree, constants, scales, factor, multiple, noise: [deviation, floor, power], isPositive, residuals }) {
    const step = 1e-6, values = new Map(constants), heldOut = residuals && INTERVALS.residuals(residuals);
    const moved = scales.map(([name, scale]) => [1, -1].map((side) => new Map(values).set(name, values.get(name) + side * step * scale)));
    return (x, target, answer) => {
      const slopes = moved.map(([up, down]) => (calculated(tree, x, up) - calculated(tree, x, down)) / (2 * step) || 0);
      const ofConstants = multiple * Math.hypot(...factor.map((line) => dot(line, slopes)));
      const reach = multiple * deviation * Math.hypot(floor, answer) ** power;
      const ends = heldOut ? heldOut(x, target, answer) : [answer - reach, answer + reach];
      const [below, above] = ends.map((end) => Math.hypot(end - answer, ofConstants));
      return [isPositive && answer >= 0 ? Math.max(answer - below, 0) : answer - below, answer + above];
    };
  },
};

// As in model/model.py.
function linked(scores, { link, scoreCounts, logBound, clipMargin }) {
  if (link === "identity") return scores;
  if (link === "log") return scores.map((score) => Math.exp(clip(score, -logBound, logBound)));
  return scoreCounts.flatMap((count, target) => {
    const start = sum(scoreCounts.slice(0, target)), own = scores.slice(start, start + count);
    if (count === 1) own.unshift(link === "logit" ? 0 : 1 - own[0]);
    const top = Math.max(...own);
    const shares = own.map((score) => (link === "logit" ? Math.exp(score - top) : clip(score, clipMargin, 1 - clipMargin)));
    return shares.map((share) => share / sum(shares));
  });
}

function modelOf(program) {
  const scores = compiled(program.scores);
  const interval = program.interval && INTERVALS[program.interval.kind](program.interval);
  return { answers: (x) => linked(scores(x), program), interval };
}
