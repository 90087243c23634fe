// Charts over time, drawn by Chart.js. Text only ever goes into canvases and text nodes.
(function (deltagrid) {
  "use strict";

  const TICK_SPACING_PX = 58;
  // One width for every chart, so that their time axes line up.
  const NAME_AXIS_PX = 76;

  const colour = (name) =>
    getComputedStyle(document.documentElement).getPropertyValue(`--chart-${name}`).trim();

  function element(parent, tag, className = "") {
    return parent.appendChild(Object.assign(document.createElement(tag), { className }));
  }

  function timeAxis(clock) {
    return {
      type: "linear",
      min: clock.startS,
      max: clock.endS,
      grid: { color: colour("grid") },
      ticks: { callback: clock.tickLabel, autoSkip: false, maxRotation: 0, color: colour("text") },
      afterBuildTicks(axis) {
        const most = (axis.chart.width - NAME_AXIS_PX) / TICK_SPACING_PX;
        axis.ticks = clock.ticks(Math.max(most, 2)).map((value) => ({ value }));
      },
      afterFit(axis) {
        axis.paddingRight = 22;
      },
    };
  }

  function plot(parent, { type, clock, description, datasets, yAxis, rows }) {
    const box = element(parent, "div", rows ? "plot rows" : "plot");
    if (rows) box.style.setProperty("--rows", rows);
    const canvas = element(box, "canvas");
    canvas.setAttribute("role", "img");
    canvas.setAttribute("aria-label", description);
    return new Chart(canvas, {
      type,
      data: { datasets },
      options: {
        animation: false,
        parsing: false,
        maintainAspectRatio: false,
        devicePixelRatio: Math.max(devicePixelRatio, 2), // sharp on paper too
        events: [],
        plugins: { legend: { display: false }, tooltip: { enabled: false } },
        scales: {
          x: timeAxis(clock),
          y: { ...yAxis, afterFit: (axis) => (axis.width = NAME_AXIS_PX) },
        },
      },
    });
  }

  /** Each value holds from its edge to the next, so that a lone value between gaps still shows. */
  function steps(values, edgeS) {
    const points = [];
    values.forEach((y, index) => {
      if (y !== values[index - 1]) points.push({ x: edgeS(index), y });
      if (y !== values[index + 1]) points.push({ x: edgeS(index + 1), y });
    });
    return points;
  }

  /** Through the middle of each interval, which is easier to follow where lines cross. */
  function slopes(values, edgeS) {
    const middles = values.map((y, index) => ({ x: (edgeS(index) + edgeS(index + 1)) / 2, y }));
    const last = { x: edgeS(values.length), y: values.at(-1) };
    return [{ x: edgeS(0), y: values[0] }, ...middles, last];
  }

  /** `lines` are {values, colour, width, dash, area}, the first on top; `area` is a hex opacity. */
  function drawLines(parent, { clock, description, edgeS, unit, lines, stepped }) {
    const datasets = lines.map((line) => ({
      data: (stepped ? steps : slopes)(line.values, edgeS),
      borderColor: colour(line.colour),
      borderWidth: line.width,
      borderDash: line.dash ?? [],
      borderJoinStyle: "round",
      backgroundColor: colour(line.colour) + (line.area ?? "00"),
      fill: line.area ? "origin" : false,
      pointRadius: 0,
    }));
    const yAxis = {
      beginAtZero: true,
      title: { display: true, text: unit, color: colour("text") },
      ticks: { maxTicksLimit: 7, color: colour("text"), callback: (y) => formatNumber(y) },
      grid: { color: ({ tick }) => colour(tick?.value === 0 ? "text" : "grid") },
    };
    return plot(parent, { type: "line", clock, description, datasets, yAxis });
  }

  /** Cuts from the middle, since the names in one street tend to differ at the end. */
  function shorten(name, context) {
    context.font = Chart.helpers.toFont(Chart.defaults.font).string;
    const letters = [...name];
    let text = name;
    for (let kept = letters.length - 4; kept > 0; kept--) {
      if (context.measureText(text).width <= NAME_AXIS_PX - 8) break;
      text = `${letters.slice(0, kept).join("")}…${letters.slice(-3).join("")}`;
    }
    return text;
  }

  function markStyle({ shape, colour: name }) {
    const tick = shape === "line";
    return {
      pointStyle: shape,
      radius: tick ? 6 : 4,
      rotation: tick ? 90 : 0,
      borderWidth: 1,
      borderColor: colour(name),
      backgroundColor: colour(name),
    };
  }

  /** A row for each of `names`. `kinds` are {timesS, shape, colour}, with a list of times a row. */
  function drawMarks(parent, { clock, description, names, kinds }) {
    const datasets = kinds.map((kind) => ({
      ...markStyle(kind),
      data: kind.timesS.flatMap((timesS, y) => timesS.map((x) => ({ x, y }))),
      order: kind.shape === "line" ? 1 : 0, // the rarer shapes go on top
      clip: false,
    }));
    const ruler = document.createElement("canvas").getContext("2d");
    const labels = names.map((name) => shorten(name, ruler));
    const yAxis = {
      min: -0.5,
      max: names.length - 0.5,
      reverse: true,
      grid: { color: colour("grid"), tickLength: 4 },
      ticks: { autoSkip: false, color: colour("text"), callback: (row) => labels[row] },
      afterBuildTicks: (axis) => (axis.ticks = names.map((_, value) => ({ value }))),
    };
    const rows = names.length;
    return plot(parent, { type: "scatter", clock, description, datasets, yAxis, rows });
  }

  function drawSwatch(context, entry) {
    if (entry.shape) {
      const style = markStyle(entry);
      context.strokeStyle = context.fillStyle = style.borderColor;
      Chart.helpers.drawPoint(context, style, 18, 7);
      return;
    }
    context.fillStyle = colour(entry.colour) + (entry.area ?? "00");
    context.fillRect(0, 2, 26, 12);
    context.strokeStyle = colour(entry.colour);
    context.lineWidth = Math.max(entry.width, 1.5);
    context.setLineDash(entry.dash ?? []);
    context.moveTo(0, entry.area ? 2 : 7);
    context.lineTo(26, entry.area ? 2 : 7);
    context.stroke();
  }

  /** `entries` are the lines or kinds of a chart, each with a `title`. */
  function drawLegend(parent, entries) {
    const list = element(parent, "ul", "legend");
    for (const entry of entries) {
      const item = element(list, "li");
      const swatch = Object.assign(element(item, "canvas"), { width: 52, height: 28 });
      const context = swatch.getContext("2d");
      context.scale(2, 2);
      drawSwatch(context, entry);
      item.append(entry.title);
    }
  }

  function formatNumber(value, digits) {
    const options = { minimumFractionDigits: digits ?? 0, maximumFractionDigits: digits ?? 4 };
    return value.toLocaleString("en", options).replace("-", "−");
  }

  /** Empties `parent`, releasing the charts in it. */
  function clearCharts(parent) {
    for (const canvas of parent.querySelectorAll("canvas")) Chart.getChart(canvas)?.destroy();
    parent.replaceChildren();
  }

  // Chart.js resizes on the next frame, which comes after the page has gone to the printer.
  matchMedia("print").addEventListener("change", () => {
    for (const chart of Object.values(Chart.instances)) chart.resize();
  });

  Object.assign(deltagrid, {
    clearCharts, drawLegend, drawLines, drawMarks, element, formatNumber,
  });
})((globalThis.deltagrid ??= {}));
