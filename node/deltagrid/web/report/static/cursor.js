// A line across a chart, moved by mouse, finger or keyboard, and the values under it in words.
(function (deltagrid) {
  "use strict";

  const HINT = "Point at the chart, or select it and use the arrow keys, to read its values.";

  /** Point `index` of `count` runs from `edgeS(index)`; `describe(index)` gives its text. */
  deltagrid.addCursor = function (chart, { count, edgeS, describe }) {
    const box = chart.canvas.parentElement;
    const line = Object.assign(deltagrid.element(box, "div", "cursor"), { hidden: true });
    const readout = deltagrid.element(box.parentElement, "p", "readout");
    readout.textContent = HINT;
    let current = 0;

    // Screen readers hand the arrow keys to a slider, and speak its value.
    box.tabIndex = 0;
    box.setAttribute("role", "slider");
    box.setAttribute("aria-label", chart.canvas.getAttribute("aria-label"));
    box.setAttribute("aria-valuemax", count - 1);
    box.setAttribute("aria-valuenow", current);

    function show(index) {
      current = Math.min(Math.max(index, 0), count - 1);
      const { top, height } = chart.chartArea;
      const left = chart.scales.x.getPixelForValue((edgeS(current) + edgeS(current + 1)) / 2);
      Object.assign(line.style, { left: `${left}px`, top: `${top}px`, height: `${height}px` });
      line.hidden = false;
      readout.textContent = describe(current);
      box.setAttribute("aria-valuenow", current);
      box.setAttribute("aria-valuetext", readout.textContent);
    }

    function follow(event) {
      const left = event.clientX - box.getBoundingClientRect().left;
      const timeS = chart.scales.x.getValueForPixel(left);
      show(Math.floor((timeS - edgeS(0)) / (edgeS(1) - edgeS(0))));
    }

    function step(event) {
      const leap = Math.ceil(count / 24);
      const moves = {
        ArrowLeft: -1, ArrowRight: 1, PageDown: -leap, PageUp: leap, Home: -count, End: count,
      };
      if (!(event.key in moves) || event.altKey || event.ctrlKey || event.metaKey) return;
      event.preventDefault();
      show(current + moves[event.key] * (event.shiftKey ? 10 : 1));
    }

    box.addEventListener("pointermove", follow);
    box.addEventListener("pointerdown", follow);
    box.addEventListener("keydown", step);
    box.addEventListener("focus", () => show(current));
    new ResizeObserver(() => (line.hidden = true)).observe(box);
  };
})((globalThis.deltagrid ??= {}));
