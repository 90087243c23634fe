// The community's three charts. Each takes a figure and a Timeline (see timeline.py).
(function (deltagrid) {
  "use strict";

  const {
    addCursor, clearCharts, createClock, drawLegend, drawLines, drawMarks, element, formatNumber,
  } = deltagrid;

  const POWER = [
    { key: "demand_kw", title: "Household demand", colour: "ink", width: 1.5 },
    { key: "flex_kw", title: "Flexible loads", colour: "red", width: 2, dash: [5, 3] },
    { key: "traded_kw", title: "Traded between us", colour: "blue", width: 0.75, area: "70" },
    { key: "pv_kw", title: "Solar power", colour: "orange", width: 1.25, area: "38" },
  ];
  const PRICES = [
    { key: "buy_per_kwh", title: "The grid charges", colour: "ink", width: 1.5, dash: [7, 4] },
    { key: "local_per_kwh", title: "Between neighbours", colour: "blue", width: 1.75 },
    { key: "sell_per_kwh", title: "The grid pays", colour: "red", width: 1.75, dash: [2, 3] },
  ];
  const MARKS = {
    delta: { shape: "line", colour: "blue" },
    heartbeat: { shape: "circle", colour: "orange" },
    periodic: { shape: "line", colour: "green" },
    backlog: { shape: "triangle", colour: "red" },
    closing: { shape: "rect", colour: "ink" },
  };
  const LINES = [
    { colour: "blue", width: 1.75 },
    { colour: "ink", width: 1.25, dash: [7, 4] },
    { colour: "green", width: 1.75, dash: [2, 3] },
    { colour: "red", width: 1.75, area: "44" },
  ];
  const OTHER_MARK = { shape: "rectRot", colour: "purple" };
  const ROWS_PER_CHART = 40; // fits a printed page
  const CALM_STEP_S = 900;
  const CALM_FROM_S = 6 * 3600;

  function axisOf(timeline) {
    const { start_s: startS, end_s: endS, step_s: stepS } = timeline;
    return {
      clock: createClock(timeline),
      count: Math.ceil((endS - startS) / stepS),
      edgeS: (index) => Math.min(startS + index * stepS, endS),
    };
  }

  function drawSeries(figure, timeline, { styles, description, unit, digits, stepped }) {
    const axis = axisOf(timeline);
    const lines = styles.map((style) => ({ ...style, values: timeline.series[style.key] }));
    const describe = (index) => {
      const known = lines.filter(({ values }) => values[index] !== null);
      const parts = known.map((l) => `${l.title} ${formatNumber(l.values[index], digits)}`);
      const text = known.length ? `in ${unit}: ${parts.join(" · ")}` : "not settled yet";
      return `${axis.clock.label(axis.edgeS(index))}, ${text}`;
    };
    drawLegend(figure, lines);
    const chart = drawLines(figure, { ...axis, description, unit, lines, stepped });
    addCursor(chart, { ...axis, describe });
  }

  /** The timeline's power as means over `stepS`, a multiple of its own step. */
  function averagePower(timeline, stepS) {
    const width = stepS / timeline.step_s;
    const means = (values) => Array.from({ length: Math.ceil(values.length / width) }, (_, i) => {
      const part = values.slice(i * width, (i + 1) * width).filter((value) => value !== null);
      return part.length ? part.reduce((sum, value) => sum + value) / part.length : null;
    });
    const series = Object.fromEntries(POWER.map(({ key }) => [key, means(timeline.series[key])]));
    return { ...timeline, step_s: stepS, series };
  }

  function drawPower(figure, timeline, description = "The community's power over time", titles = {}) {
    const styles = POWER.map((style) => ({ ...style, title: titles[style.key] ?? style.title }));
    const holder = element(figure, "div");
    const draw = (shown) => {
      clearCharts(holder);
      drawSeries(holder, shown, { styles, description, unit: "kW", digits: 2 });
    };
    const divides = timeline.step_s < CALM_STEP_S && CALM_STEP_S % timeline.step_s === 0;
    if (!divides || timeline.end_s - timeline.start_s < CALM_FROM_S) return draw(timeline);

    // Minute by minute, kettles and ovens hide the shape of the day.
    const label = element(figure, "label", "option");
    const calm = Object.assign(element(label, "input"), { type: "checkbox", checked: true });
    label.append(`Average over ${CALM_STEP_S / 60} minutes`);
    figure.prepend(label);
    const redraw = () => draw(calm.checked ? averagePower(timeline, CALM_STEP_S) : timeline);
    calm.addEventListener("change", redraw);
    redraw();
  }

  function drawPrice(figure, timeline) {
    const description = "The local price and the grid's prices over time";
    const unit = `${timeline.currency} per kWh`;
    drawSeries(figure, timeline, { styles: PRICES, description, unit, digits: 4, stepped: true });
  }

  /** A figure that brings its own timeline, whose series are named by their titles. */
  function drawTitledLines(figure) {
    const { timeline, titles, title: description, unit } = figure.dataset;
    const styles = JSON.parse(titles).map((key, place) => ({ ...LINES[place], key, title: key }));
    const options = { styles, description, unit, digits: 2, stepped: true };
    drawSeries(figure, JSON.parse(timeline), options);
  }

  function drawRoundRows(figure, axis, names, kinds) {
    const middleS = (index) => (axis.edgeS(index) + axis.edgeS(index + 1)) / 2;
    const chart = drawMarks(figure, {
      clock: axis.clock,
      description: `Rounds started by ${names[0]} to ${names.at(-1)}`,
      names,
      kinds: kinds.map((kind) => ({ ...kind, timesS: kind.points.map((row) => row.map(middleS)) })),
    });
    const describe = (index) => {
      const parts = kinds.flatMap(({ title, points }) => {
        const leaders = names.filter((_, row) => points[row].includes(index));
        return leaders.length ? [`${title}: ${leaders.join(", ")}`] : [];
      });
      const text = parts.join(" · ") || "no round started by these homes";
      return `${axis.clock.label(axis.edgeS(index))} · ${text}`;
    };
    addCursor(chart, { ...axis, describe });
  }

  function drawRounds(figure, timeline) {
    const titles = JSON.parse(figure.dataset.reasons);
    const kinds = Object.entries(timeline.rounds).map(([reason, points]) => (
      { ...(MARKS[reason] ?? OTHER_MARK), title: titles[reason] ?? reason, points }
    ));
    const order = Object.values(titles);
    kinds.sort((a, b) => order.indexOf(a.title) - order.indexOf(b.title));
    drawLegend(figure, kinds);
    const total = timeline.members.length;
    const rows = Math.ceil(total / Math.ceil(total / ROWS_PER_CHART));
    for (let first = 0; first < total; first += rows) {
      const part = (list) => list.slice(first, first + rows);
      const partKinds = kinds.map((kind) => ({ ...kind, points: part(kind.points) }));
      drawRoundRows(figure, axisOf(timeline), part(timeline.members), partKinds);
    }
  }

  /** Fills every <figure data-chart="power|price|rounds|lines"> under `root`. */
  function drawFigures(root, timeline) {
    if (timeline.end_s === timeline.start_s) return;
    const power = (figure) => drawPower(figure, timeline, undefined, JSON.parse(figure.dataset.titles ?? "{}"));
    const drawers = { power, price: drawPrice, rounds: drawRounds, lines: drawTitledLines };
    for (const figure of root.querySelectorAll("figure[data-chart]")) {
      drawers[figure.dataset.chart](figure, timeline);
    }
  }

  Object.assign(deltagrid, {
    drawFigures, drawPower, drawPrice, drawRounds, drawSeries, drawTitledLines,
  });

  const embedded = document.getElementById("timeline");
  if (embedded) drawFigures(document, JSON.parse(embedded.textContent));
})((globalThis.deltagrid ??= {}));
