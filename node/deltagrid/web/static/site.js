// Draws the page's charts, and swaps in the regions that have changed on the server.
(function (deltagrid) {
  "use strict";

  const REFRESH_MS = 3000;
  const LIVE_MS = 30000; // ages and orders run out with no new block
  const OUTPUT = [
    { key: "values", colour: "blue", width: 2 },
    { key: "lower", title: "Lower bound", colour: "ink", width: 1, dash: [2, 3] },
    { key: "upper", title: "Upper bound", colour: "ink", width: 1, dash: [7, 4] },
  ];
  const DRAWERS = {
    power: (figure, timeline) => deltagrid.drawPower(figure, timeline),
    price: (figure, timeline) => deltagrid.drawPrice(figure, timeline),
    home: (figure, timeline) => deltagrid.drawPower(figure, timeline, "This home's power over time", {
      flex_kw: "Flexible loads", traded_kw: "From neighbours (below zero: to them)",
    }),
    lines: (figure) => deltagrid.drawTitledLines(figure),
    output: (figure, timeline) => deltagrid.drawSeries(figure, timeline, {
      styles: OUTPUT.filter(({ key }) => key in timeline.series)
        .map((style) => ({ title: figure.dataset.title, ...style })),
      description: figure.dataset.title,
      unit: figure.dataset.unit,
      digits: 2,
      stepped: true,
    }),
  };
  const served = new WeakMap();
  const regions = (root) => [...root.querySelectorAll("[data-region]")];
  let version = document.body.dataset.version;
  let loadedAtMs = Date.now();

  function show(region) {
    served.set(region, region.outerHTML);
    for (const figure of region.querySelectorAll("figure[data-chart]")) {
      const timeline = JSON.parse(figure.closest("[data-timeline]").dataset.timeline);
      DRAWERS[figure.dataset.chart](figure, timeline);
    }
  }

  /** A region in use is left for later, so that nobody loses their place. Says if it is current. */
  function swap(old, fresh) {
    if (served.get(old) === fresh.outerHTML) return true;
    const selection = getSelection();
    const selected = !selection.isCollapsed && old.contains(selection.anchorNode);
    if (selected || old.contains(document.activeElement)) return false;
    const scrolls = [...old.querySelectorAll(".scroll")].map((box) => box.scrollLeft);
    const detailed = old.querySelector(".option input:not(:checked)");
    old.replaceWith(fresh);
    deltagrid.clearCharts?.(old);
    show(fresh);
    fresh.querySelectorAll(".scroll").forEach((box, place) => (box.scrollLeft = scrolls[place]));
    if (detailed) fresh.querySelector(".option input")?.click();
    return true;
  }

  async function get(path) {
    const answer = await fetch(location.origin + path, { signal: AbortSignal.timeout(20000) });
    if (answer.status === 401 || answer.status === 429) throw new Error("not logged in");
    return answer;
  }

  async function refresh() {
    const status = await (await get("/api/status")).json();
    const latest = `${status.state} ${status.verified_blocks}`;
    const isMetered = document.querySelector("[data-metered]");
    if (latest === version && !isMetered && Date.now() - loadedAtMs < LIVE_MS) return;
    const text = await (await get(location.pathname + location.search)).text();
    const page = new DOMParser().parseFromString(text, "text/html");
    if (!page.body.dataset.version) throw new Error("not a page");
    const [olds, freshes] = [regions(document), regions(page)];
    const layout = (list) => list.map((region) => region.dataset.region).join();
    if (layout(olds) !== layout(freshes)) return location.reload();
    const swapped = olds.map((old, place) => swap(old, freshes[place]));
    version = swapped.every(Boolean) ? page.body.dataset.version : null;
    loadedAtMs = Date.now();
  }

  async function keepFresh() {
    if (!document.hidden) {
      const notice = document.getElementById("stale");
      await refresh().then(() => (notice.hidden = true), () => (notice.hidden = false));
    }
    setTimeout(keepFresh, REFRESH_MS);
  }

  regions(document).forEach(show);
  setTimeout(keepFresh, REFRESH_MS);
})((globalThis.deltagrid ??= {}));
