// Draws each <canvas data-chart>, with the axes and units that Chart.js leaves out by default.
(() => {
  const COLOURS = ["#2f77c4", "#e08a1e", "#2e9e6b", "#c9484f", "#8a63c9", "#8c6d4f", "#d06bb0", "#6f7d8c", "#a6a626", "#2aa9bd"];
  const short = new Intl.NumberFormat("en-US", { notation: "compact", maximumSignificantDigits: 4 });
  const long = new Intl.NumberFormat("en-US", { maximumFractionDigits: 4 });

  const minutes = (time) => time.split(":").reduce((sum, part, place) => sum + part * [60, 1, 1 / 60][place], 0);
  const clock = (value) => [value / 60, value % 60].map((part) => String(Math.floor(part)).padStart(2, "0")).join(":");

  // A waterfall's totals stand on a floor a little under its lowest level, so that small steps can be seen.
  function floorOf(values) {
    const levels = values.flat();
    const [low, high] = [Math.min(...levels), Math.max(...levels)];
    return Math.max(0, low - (high - low || high) / 2);
  }

  const uprightLine = (spec, ink) => ({
    id: "mark",
    afterDatasetsDraw({ ctx, chartArea, scales }) {
      if (!spec.mark) return;
      const [label, place] = spec.mark;
      const first = scales.x.getPixelForValue(0);
      const x = Math.min(first + place * (scales.x.getPixelForValue(1) - first), chartArea.right);
      ctx.save();
      ctx.fillStyle = COLOURS[3];
      ctx.fillRect(x - 1, chartArea.top, 2, chartArea.height);
      ctx.fillStyle = ink;
      ctx.textAlign = "right";
      ctx.fillText(label, x - 6, chartArea.top + 12);
      ctx.restore();
    },
  });

  function draw(canvas) {
    const spec = JSON.parse(canvas.dataset.chart);
    const isLine = spec.kind === "line" || spec.kind === "times";
    const sign = spec.y === "US dollars" ? "$" : "";
    const write = (format, value) => (value < 0 ? "−" : "") + sign + format.format(Math.abs(value));
    const ink = getComputedStyle(canvas).color;
    const axis = (text) => ({
      stacked: spec.kind === "stacked",
      title: { display: true, text, color: ink },
      ticks: { color: ink, maxTicksLimit: spec.kind === "waterfall" ? 30 : 8 },
      grid: { color: "#8883" },
    });
    const x = axis(spec.x);
    const y = { ...axis(spec.y), beginAtZero: Boolean(sign) || !isLine };
    y.ticks.callback = (value) => write(sign ? short : long, value);
    if (spec.kind === "waterfall") {
      y.min = floorOf(spec.series[0].data);
      y.ticks.includeBounds = false;
    }
    if (spec.kind === "times") {
      x.type = "linear";
      Object.assign(x.ticks, { callback: clock, stepSize: 15 });
    }
    const step = ({ raw }) => (Array.isArray(raw) ? COLOURS[raw[1] < raw[0] ? 2 : 3] : COLOURS[0]);
    const colour = (place) => (spec.kind === "waterfall" ? step : COLOURS[place % COLOURS.length]);
    const label = ({ dataset, raw }) => `${dataset.label}: ${write(long, Array.isArray(raw) ? raw[1] - raw[0] : raw)}`;
    Chart.getChart(canvas)?.destroy();
    new Chart(canvas, {
      type: isLine ? "line" : "bar",
      data: {
        labels: spec.kind === "times" ? spec.labels.map(minutes) : spec.labels,
        datasets: spec.series.map((series, place) => ({
          ...series,
          backgroundColor: colour(place),
          borderColor: colour(place),
          borderWidth: isLine ? 2 : 0,
          pointRadius: spec.labels.length > 40 ? 0 : 3,
          spanGaps: true,
          ...(series.isLevel && { borderDash: [6, 4], pointRadius: 0, borderColor: ink, backgroundColor: ink }),
        })),
      },
      options: {
        animation: false,
        maintainAspectRatio: false,
        interaction: { mode: "index", intersect: false },
        scales: { x, y },
        plugins: {
          legend: { display: spec.series.length > 1, position: "bottom", labels: { color: ink, boxWidth: 12 } },
          tooltip: { callbacks: { label, title: ([{ dataIndex }]) => spec.labels[dataIndex] } },
        },
      },
      plugins: [uprightLine(spec, ink)],
    });
  }

  const drawAll = () => {
    for (const chart of Object.values(Chart.instances)) if (!chart.canvas.isConnected) chart.destroy();
    document.querySelectorAll("canvas[data-chart]").forEach(draw);
  };
  document.addEventListener("DOMContentLoaded", drawAll);
  document.addEventListener("refreshed", drawAll);
  new MutationObserver(drawAll).observe(document.documentElement, { attributeFilter: ["class"] });
})();
