// Pages that refresh themselves, and tables of rows that can be added to.
(() => {
  let typed = false;
  let last = null;

  async function refresh() {
    const page = document.getElementById("ma-page");
    const seconds = Number(page?.dataset.refresh);
    if (!seconds) return;
    await new Promise((resolve) => setTimeout(resolve, seconds * 1000));
    const busy = () => typed || document.hidden || page.querySelector(":focus-visible");
    if (!busy()) {
      try {
        const response = await fetch(location.href, { headers: { "X-Refresh": "1" } });
        if (response.redirected) return location.reload();
        const fresh = new DOMParser().parseFromString(await response.text(), "text/html").getElementById("ma-page");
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
  document.addEventListener("input", () => (typed = true));
  document.addEventListener("click", ({ target }) => {
    if (!target.matches("[data-add-row]")) return;
    const rows = target.closest(".ma-rows");
    const total = rows.querySelector("[name$=TOTAL_FORMS]");
    const body = rows.querySelector("tbody");
    body.insertAdjacentHTML("beforeend", rows.querySelector("template").innerHTML.replaceAll("__prefix__", total.value++));
    body.lastElementChild.querySelector("input, select").focus();
  });
})();
