// Draws each <canvas data-chart>, with the axes and units that Chart.js leaves out by default.
(() => {
  const COLOURS = ["#2f77c4", "#e08a1e", "#2e9e6b", "#c9484f", "#8a63c9", "#8c6d4f", "#d06bb0", "#6f7d8c", "#a6a626", "#2aa9bd"];
  const short = new Intl.NumberFormat("en-US", { notation: "compact", maximumSignificantDigits: 4 });
  const long = new Intl.NumberFormat("en-US", { maximumFractionDigits: 2 });

  function draw(canvas) {
    const spec = JSON.parse(canvas.dataset.chart);
    const sign = spec.y === "US dollars" ? "$" : "";
    const write = (format, value) => (value < 0 ? "−" : "") + sign + format.format(Math.abs(value));
    const ink = getComputedStyle(canvas).color;
    const axis = (text) => ({
      stacked: spec.kind === "stacked",
      title: { display: true, text, color: ink },
      ticks: { color: ink, maxTicksLimit: spec.kind === "waterfall" ? 30 : 8 },
      grid: { color: "#8883" },
    });
    const y = { ...axis(spec.y), beginAtZero: spec.kind !== "waterfall" };
    y.ticks.callback = (value) => write(short, value);
    const colour = (place) =>
      spec.kind === "waterfall" ? ({ raw }) => (raw && raw[1] < raw[0] ? COLOURS[2] : COLOURS[3]) : COLOURS[place % COLOURS.length];
    const label = ({ dataset, raw }) => `${dataset.label}: ${write(long, Array.isArray(raw) ? raw[1] - raw[0] : raw)}`;
    Chart.getChart(canvas)?.destroy();
    new Chart(canvas, {
      type: spec.kind === "line" ? "line" : "bar",
      data: {
        labels: spec.labels,
        datasets: spec.series.map((series, place) => ({
          ...series,
          backgroundColor: colour(place),
          borderColor: colour(place),
          borderWidth: spec.kind === "line" ? 2 : 0,
          pointRadius: spec.labels.length > 40 ? 0 : 3,
        })),
      },
      options: {
        animation: false,
        maintainAspectRatio: false,
        interaction: { mode: "index", intersect: false },
        scales: { x: axis(spec.x), y },
        plugins: {
          legend: { display: spec.series.length > 1, position: "bottom", labels: { color: ink, boxWidth: 12 } },
          tooltip: { callbacks: { label } },
        },
      },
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
