// Rows that can be added or ticked, questions before what cannot be undone, names that complete, and "/" to search.
(() => {
  function addRow(button) {
    const rows = button.closest(".ma-rows");
    const total = rows.querySelector("[name$=TOTAL_FORMS]");
    const body = rows.querySelector("tbody");
    body.insertAdjacentHTML("beforeend", rows.querySelector("template").innerHTML.replaceAll("__prefix__", total.value++));
    body.lastElementChild.querySelector("input, select").focus();
  }

  function tick(box) {
    const all = document.querySelector("#ma-picked [name=all]");
    if (box === all) document.querySelectorAll("[name=pick]").forEach((each) => (each.checked = all.checked));
    else if (all && box.name === "pick") all.checked = false;
  }

  let confirmed = null;
  function askFirst(event) {
    const button = event.submitter;
    if (!button?.dataset.confirm || button === confirmed) return;
    event.preventDefault();
    const reason = button.form.elements.comment;
    if (reason && button.formAction.endsWith("/reject/") && !reason.value.trim()) {
      reason.setCustomValidity("Say why, so that the requester knows what to change.");
      reason.reportValidity();
      const forget = () => reason.setCustomValidity("");  // Approve needs no reason
      for (const name of ["input", "blur"]) reason.addEventListener(name, forget, { once: true });
      return;
    }
    const dialog = document.getElementById("ma-confirm");
    const yes = dialog.querySelector("[value=yes]");
    dialog.querySelector("p").textContent = button.dataset.confirm;
    yes.textContent = `Yes, ${button.textContent.trim().toLowerCase()}`;
    yes.className = `${button.className} ma-primary`;
    dialog.returnValue = "no";
    dialog.onclose = () => {
      if (dialog.returnValue !== "yes") return;
      confirmed = button;
      button.form.requestSubmit(button);
      confirmed = null;
    };
    dialog.showModal();
  }

  async function complete(input) {
    const address = new URL(input.dataset.complete, location);
    address.searchParams.set("q", input.value);
    address.searchParams.set("account", input.form.elements.account.value);
    const { names } = await (await fetch(address)).json();
    if (address.searchParams.get("q") !== input.value) return; // more has been typed since
    const list = input.list ?? input.parentElement.appendChild(document.createElement("datalist"));
    list.id = `${input.id}-names`;
    input.setAttribute("list", list.id);
    list.replaceChildren(...names.map(([code, name]) => new Option(name, code)));
  }

  document.addEventListener("click", ({ target }) => target.matches("[data-add-row]") && addRow(target));
  document.addEventListener("change", ({ target }) => tick(target));
  // Unfold would write a chosen file's name into the form's first text field, taking that for part of its own widget.
  document.addEventListener("change", (event) => event.target.type === "file" && event.stopPropagation(), { capture: true });
  document.addEventListener("submit", askFirst);
  for (const event of ["input", "focusin"]) {
    document.addEventListener(event, ({ target }) => target.dataset.complete && complete(target).catch(() => {}));
  }
  document.addEventListener("keydown", (event) => {
    const find = document.getElementById("ma-find");
    if (event.key !== "/" || !find || event.target.matches("input, textarea, select")) return;
    event.preventDefault();
    find.select();
  });
})();
