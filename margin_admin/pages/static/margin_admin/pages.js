// Pages that refresh themselves. controls.js has what answers the keys and the mouse.
(() => {
  let typed = false;
  let last = null;

  async function refresh() {
    const page = document.getElementById("ma-page");
    const seconds = Number(page?.dataset.refresh);
    if (!seconds) return;
    await new Promise((resolve) => setTimeout(resolve, seconds * 1000));
    const busy = () => typed || document.hidden || page.querySelector(":focus-visible") || document.querySelector("dialog[open]");
    if (!busy()) {
      try {
        const response = await fetch(location.href, { headers: { "X-Refresh": "1" } });
        if (response.redirected) return location.reload();
        const whole = new DOMParser().parseFromString(await response.text(), "text/html");
        const fresh = whole.getElementById("ma-page");
        const sidebar = document.querySelector("#nav-sidebar-apps:not(:focus-within)");
        if (sidebar) sidebar.replaceChildren(...whole.getElementById("nav-sidebar-apps").childNodes); // for its counts
        const text = fresh.textContent + [...fresh.querySelectorAll("canvas")].map((canvas) => canvas.dataset.chart);
        if (text !== last && !busy()) {
          page.replaceWith(fresh);
          document.dispatchEvent(new Event("refreshed"));
          last = text;
        }
        document.getElementById("ma-offline").hidden = true;
      } catch {
        document.getElementById("ma-offline").hidden = false;
      }
    }
    refresh();
  }

  document.addEventListener("DOMContentLoaded", refresh);
  document.addEventListener("input", ({ target }) => (typed ||= Boolean(target.closest("#ma-page"))));
})();
