
// The controls, the curves and the map. Users' text is only ever set as text content.

const holder = document.querySelector(".widget");
const data = JSON.parse(holder.querySelector("script").textContent);
const { inputs, region, shown } = data;
const model = modelOf(data.model);
const [WIDTH, HEIGHT, LEFT, BOTTOM, CURVE_POINTS, SLIDER_STEPS] = [260, 130, 52, 18, 40, 200];
const [MAP_CELLS, MAP_PIXELS, MOST_LEVELS] = [32, 480, 40];
const BANDS = ["#440154", "#46327e", "#365c8d", "#277f8e", "#1fa187", "#4ac16d", "#a0da39", "#fde725"];

function add(parent, tag, attributes = {}, text = "") {
  const isDrawn = tag === "svg" || parent instanceof SVGElement;
  const child = isDrawn ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) child.setAttribute(name, value);
  child.textContent = text;
  return parent.appendChild(child);
}

function menu(parent, label, names) {
  const select = add(add(parent, "label", {}, `${label} `), "select", { "aria-label": label });
  names.forEach((name, place) => add(select, "option", { value: place }, name));
  return select;
}

const steps = (count) => Array.from({ length: count + 1 }, (_, step) => step / count);
const digits = (value, count) => (Number.isFinite(value) ? String(Number(value.toPrecision(count))) : "no value");
// Enough digits to tell apart values that differ by a hundredth of this span.
const precisionFor = (value, span) => clip(3 + Math.ceil(Math.log10(Math.abs(value) / span || 1)), 3, 13);

// A value on an axis of this span, in a few letters.
function tick(value, span) {
  const unit = 10 ** Math.floor(Math.log10(span) - 1.5), rounded = Math.round(value / unit) * unit;
  const text = digits(rounded, 12);
  return text.length > 7 ? Number(digits(rounded, 3)).toExponential() : text;
}

// An input's axis runs from 0 to 1: by level, by logarithm if its values span decades, or evenly.
for (const input of inputs) {
  const { typical, levels } = input;
  const [low, high] = [typical[0], typical.at(-1)];
  const isLog = low > 0 && typical[typical.length >> 1] < low + (high - low) / 8;
  const forth = isLog ? Math.log : Number, back = isLog ? Math.exp : Number;
  Object.assign(input, { low, high, isLog });
  input.place = (value) => (levels ? (value + 0.5) / levels.length : (forth(value) - forth(low)) / (forth(high) - forth(low)));
  input.at = (place) => {
    if (levels) return clip(Math.floor(place * levels.length), 0, levels.length - 1);
    const value = back(forth(low) + place * (forth(high) - forth(low)));
    const short = input.isWhole ? Math.round(value) : Number(value.toPrecision(isLog ? 4 : 1 + precisionFor(value, high - low)));
    return clip(short, low, high);
  };
  input.text = (value) => {
    if (levels) return levels[value];
    return input.isDate ? new Date(value * 864e5).toISOString().slice(0, 10) : digits(value, precisionFor(value, high - low));
  };
}

// The row with some inputs set. The other shares of a mixture make up for them.
function withValues(row, changes) {
  const x = row.slice();
  for (const [j, value] of changes) x[j] = value;
  for (const { inputs: shares, total } of region.sums.filter((each) => each.isMixture)) {
    const others = shares.filter((j) => !changes.some(([changed]) => changed === j));
    const [before, excess] = [sum(others.map((j) => x[j])), sum(shares.map((j) => x[j])) - total];
    const after = Math.max(before - excess, 0);
    for (const j of others) x[j] = before > 0 ? (x[j] * after) / before : after / others.length;
  }
  return x;
}

// Why a row is unlike the training rows, if it is. See model/region.py.
function doubt(x) {
  for (const [j, { name, levels, low, high, gaps }] of inputs.entries()) {
    const slack = 1e-9 * (high - low);
    if (!levels && high > low && (x[j] < low - slack || x[j] > high + slack)) return `${name} is outside its training range`;
    if (gaps.some(([start, end]) => x[j] > start && x[j] < end)) return `${name} is in a gap between the training rows`;
  }
  for (const { inputs: terms, weights, total, slack } of region.sums) {
    const values = terms.map((j, term) => x[j] * weights[term]);
    const allowed = slack + 1e-9 * sum(values.map(Math.abs));
    if (Math.abs(sum(values) - total) > allowed) return `${terms.map((j) => inputs[j].name).join(", ")} do not add up as in training`;
  }
  const units = region.covered.map((j) => (x[j] - inputs[j].low) / (inputs[j].high - inputs[j].low));
  const squares = region.centres.map((centre, part) => {
    const offsets = units.map((unit, j) => unit - centre[j] || 0);
    return dot(offsets, region.precisions[part].map((line) => dot(line, offsets)));
  });
  return squares.length && Math.min(...squares) > region.reach ** 2 ? "this combination is far from any training row" : "";
}

let setting = withValues(inputs.map((input) => input.usual ?? NaN), []);
let output = 0, scale = null, isDrawPending = false, mapTimer;

function predicted(x, withInterval = true) {
  const value = model.answers(x)[data.outputs[output].answer];
  const [lower, upper] = model.interval && withInterval ? model.interval(x, output, value) : [value, value];
  return { value, lower, upper, isDoubted: Boolean(doubt(x)) };
}

function set(changes) {
  setting = withValues(setting, changes);
  if (!isDrawPending) requestAnimationFrame(draw);
  isDrawPending = true;
}

const readout = add(holder, "div", { class: "readout" });
if (data.outputs.length > 1) {
  menu(readout, "Show", data.outputs.map(({ name }) => name)).onchange = (event) => {
    [output, scale] = [Number(event.target.value), null];
    set([]);
  };
}
const result = add(readout, "div", { role: "status" });
const cards = add(holder, "div", { class: "cards" });
const views = shown.map((j) => {
  const input = inputs[j], card = add(cards, "figure", { class: "card" });
  const heading = add(card, "label", {}, input.name);
  const view = { j, input, plot: add(card, "svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, "aria-hidden": true }) };
  if (input.levels) {
    view.box = add(heading, "select", { "aria-label": input.name });
    input.levels.forEach((level, place) => add(view.box, "option", { value: place }, level));
  } else {
    view.box = add(heading, "input", { type: input.isDate ? "date" : "number", step: "any", "aria-label": `${input.name}, as a value` });
    const most = input.isWhole && !input.isLog ? Math.min(input.high - input.low, SLIDER_STEPS) : SLIDER_STEPS;
    view.slider = add(card, "input", { type: "range", min: 0, max: most, "aria-label": input.name });
    view.slider.oninput = () => set([[j, input.at(view.slider.value / most)]]);
  }
  view.box.oninput = () => {
    const value = input.isDate ? view.box.valueAsNumber / 864e5 : Number.parseFloat(view.box.value);
    if (Number.isFinite(value)) set([[j, value]]);
  };
  return view;
});

function curveOf({ j, input }) {
  const levels = input.levels && [...new Set([...input.levels.keys()].slice(0, MOST_LEVELS)).add(setting[j])];
  const between = [...new Set([...steps(CURVE_POINTS).map(input.at), clip(setting[j], input.low, input.high)])];
  const values = (levels ?? between).filter(Number.isFinite).sort((a, b) => a - b);
  return values.map((value) => ({ place: input.place(value), ...predicted(withValues(setting, [[j, value]])) }));
}

function drawCurve({ j, input, plot }, points, now) {
  const across = (place) => LEFT + clip(place || 0, 0, 1) * (WIDTH - LEFT - 8);
  const up = (value) => 6 + (HEIGHT - BOTTOM - 6) * clip((scale[1] - value) / (scale[1] - scale[0]), 0, 1);
  const corner = (point, key) => `${across(point.place)},${up(point[key])}`;
  plot.replaceChildren();
  for (const share of steps(2)) {
    const value = scale[0] + share * (scale[1] - scale[0]), label = tick(value, scale[1] - scale[0]);
    add(plot, "path", { class: "grid", d: `M${LEFT},${up(value)}H${across(1)}` });
    add(plot, "text", { x: LEFT - 4, y: up(value) + 3, "text-anchor": "end" }, label);
    if (input.levels) continue;
    const anchor = ["start", "middle", "end"][2 * share], note = input.isLog && share === 0.5 ? " (log)" : "";
    add(plot, "text", { x: across(share), y: HEIGHT - 3, "text-anchor": anchor }, input.text(input.at(share)) + note);
  }
  const paths = { band: "", curve: "", "curve doubted": "" };
  points.forEach((point, place) => {
    const next = input.levels ? point : points[place + 1];
    if (!next || !Number.isFinite(point.upper + next.upper)) return;
    const half = input.levels ? 0.35 / input.levels.length : 0;
    const [start, end] = [{ ...point, place: point.place - half }, { ...next, place: next.place + half }];
    paths.band += `M${corner(start, "lower")}L${corner(start, "upper")}L${corner(end, "upper")}L${corner(end, "lower")}Z`;
    const kind = point.isDoubted || next.isDoubted ? "curve doubted" : "curve";
    const goesOn = paths[kind].endsWith(corner(start, "value"));
    paths[kind] += `${goesOn ? "" : `M${corner(start, "value")}`}L${corner(end, "value")}`;
  });
  for (const [kind, d] of Object.entries(paths)) add(plot, "path", { class: kind, d });
  const room = Math.floor(34 / (input.levels?.length ?? Infinity));
  for (const [level, name] of room > 2 ? input.levels.entries() : []) {
    const label = name.length > room ? `${name.slice(0, room - 1)}…` : name;
    add(plot, "text", { x: across(input.place(level)), y: HEIGHT - 3, "text-anchor": "middle" }, label);
  }
  if (Number.isFinite(now.value)) add(plot, "circle", { cx: across(input.place(setting[j])), cy: up(now.value), r: 4 });
}

function showSetting({ j, input, box, slider }) {
  const value = setting[j];
  if (box !== document.activeElement) box.value = input.isDate ? input.text(value) : Number(value.toPrecision(4 + precisionFor(value, input.high - input.low)));
  if (!slider) return;
  slider.setAttribute("aria-valuetext", input.text(value));
  // Where several steps give one whole number, resetting the slider would undo each press of a key.
  if (input.at(slider.value / slider.max) !== value) slider.value = slider.max * (input.place(value) || 0);
}

function draw() {
  isDrawPending = false;
  const now = predicted(setting), curves = views.map(curveOf), reason = doubt(setting);
  // All curves share one scale. It only grows, so that they do not jump while one is dragged.
  const trusted = curves.flat().flatMap((point) => (point.isDoubted ? [point.value] : [point.lower, point.upper]));
  const ends = [...trusted, ...(scale ?? [])].filter(Number.isFinite);
  scale = ends.length ? [Math.min(...ends), Math.max(...ends)] : [0, 1];
  if (scale[0] === scale[1]) scale[1] += Math.abs(scale[1]) || 1;
  const text = (value) => digits(value, 2 + precisionFor(value, scale[1] - scale[0]));
  result.replaceChildren(`${data.outputs[output].name}: `);
  add(result, "strong", {}, text(now.value));
  if (model.interval) add(result, "span", {}, ` (${100 * data.level}% interval: ${text(now.lower)} to ${text(now.upper)})`);
  add(result, "p", { class: "doubt" }, reason && `Outside the rows: ${reason}.`);
  views.forEach((view, place) => drawCurve(view, curves[place], now));
  views.forEach(showSetting);
  clearTimeout(mapTimer);
  if (map) mapTimer = setTimeout(drawMap, 60);
}

const map = shown.length > 1 && add(holder, "figure", { class: "card map" });
const axes = map && ["Across", "Up"].map((label) => menu(map, label, views.map(({ input }) => input.name)));
const frame = map && add(map, "div", { class: "frame" });
const [upLabels, canvas, , acrossLabels] = map ? ["div", "canvas", "div", "div"].map((tag) => add(frame, tag)) : [];
const legend = map && add(map, "div", { class: "legend" });

// Filled contours: the prediction is worked out on a grid, and interpolated between its points.
function drawMap() {
  const [first, second] = axes.map((axis) => views[axis.value]), context = canvas.getContext("2d");
  const places = ({ input }) => (input.levels && input.levels.length <= MAP_CELLS ? input.levels.map((_, n) => input.place(n)) : steps(MAP_CELLS));
  const [columns, rows] = [places(first), places(second)];
  const at = (a, b) => withValues(setting, [[first.j, first.input.at(a)], [second.j, second.input.at(b)]]);
  const grid = rows.map((b) => columns.map((a) => predicted(at(a, b), false)));
  const known = grid.flat().filter((point) => Number.isFinite(point.value));
  const trusted = known.filter((point) => !point.isDoubted), values = (trusted.length ? trusted : known).map((point) => point.value);
  const low = Math.min(...values), span = Math.max(...values) - low;
  const pixels = ({ input }, nodes) => steps(MAP_PIXELS - 1).map((place) => {
    const [left, right, offset] = located(nodes, place);
    return [left, right, input.levels ? Math.round(offset) : offset];
  });
  const image = context.createImageData(MAP_PIXELS, MAP_PIXELS), across = pixels(first, columns);
  const colours = BANDS.map((hex) => [1, 3, 5].map((start) => Number.parseInt(hex.slice(start, start + 2), 16)));
  pixels(second, rows).reverse().forEach(([below, above, rise], y) => {
    const blend = (key) => grid[below].map((point, column) => point[key] * (1 - rise) + grid[above][column][key] * rise);
    const [line, doubts] = [blend("value"), blend("isDoubted")];
    across.forEach(([left, right, offset], x) => {
      const share = (line[left] * (1 - offset) + line[right] * offset - low) / (span || 1);
      const colour = colours[clip(Math.floor(share * BANDS.length), 0, BANDS.length - 1)], start = 4 * (y * MAP_PIXELS + x);
      if (!colour) return;
      image.data.set(colour, start);
      image.data[start + 3] = doubts[left] * (1 - offset) + doubts[right] * offset > 0.5 ? 70 : 255;
    });
  });
  context.putImageData(image, 0, 0);
  const dot = (a, b, radius, fill) => {
    context.beginPath();
    context.arc(first.input.place(a) * MAP_PIXELS, (1 - second.input.place(b)) * MAP_PIXELS, radius, 0, 2 * Math.PI);
    context.fillStyle = fill;
    context.fill();
    context.stroke();
  };
  const [runsAcross, runsUp] = axes.map((axis) => data.runs[axis.value]);
  runsAcross.forEach((value, run) => dot(value ?? NaN, runsUp[run] ?? NaN, 3, "#fff"));
  dot(setting[first.j], setting[second.j], 8, "#e5484d");
  for (const [labels, { input }] of [[acrossLabels, first], [upLabels, second]]) {
    const names = input.levels?.length <= 6 ? input.levels : steps(2).map((place) => input.text(input.at(place)));
    labels.className = input.levels?.length <= 6 ? "levels" : "";
    labels.replaceChildren();
    for (const name of names) add(labels, "span", {}, name);
  }
  legend.replaceChildren();
  BANDS.forEach((colour, band) => {
    const start = low + (band * span) / BANDS.length;
    add(legend, "span", { style: `border-color: ${colour}` }, tick(start, span || 1));
  });
  canvas.setAttribute("aria-label", `Map of ${data.outputs[output].name} by ${first.input.name} and ${second.input.name}`);
}

if (map) {
  Object.assign(canvas, { width: MAP_PIXELS, height: MAP_PIXELS, role: "img" });
  const runs = data.runs[0].length ? " White dots are runs, whatever their other inputs." : "";
  add(map, "p", { class: "note" }, `Each colour starts at the prediction that stands under it. The red dot is the setting, and a click moves it.${runs}`);
  axes[1].value = 1;
  axes.forEach((axis, side) => {
    axis.onchange = () => {
      if (axes[0].value === axes[1].value) axes[1 - side].value = axis.value === "0" ? 1 : 0;
      drawMap();
    };
  });
  canvas.onclick = (event) => {
    const [first, second] = axes.map((axis) => views[axis.value]);
    const [a, b] = [event.offsetX / canvas.clientWidth, 1 - event.offsetY / canvas.clientHeight];
    set([[first.j, first.input.at(a)], [second.j, second.input.at(b)]]);
  };
}
draw();
holder.closest("section").hidden = false;
