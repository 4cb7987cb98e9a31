function (lines, [running, main]) {
  const installed = window.barrierlabStep;
  window.barrierlabStep = lines;
  if (installed) return;

  const add = (parent, tag, properties) =>
    parent.appendChild(Object.assign(document.createElement(tag), properties));

  // The text is shown as well, since a browser may refuse to copy it.
  function copy(chart) {
    if (document.querySelector(running)) return setTimeout(copy, 200, chart);
    const [before, after] = window.barrierlabStep;
    const name = chart._context.toImageButtonOptions.filename;
    const box = add(document.body, "dialog", {onclose: () => box.remove()});
    box.style = "width: min(46rem, 92vw); border: 1px solid gray; border-radius: 0.5rem";
    const said = add(box, "p");
    const value = `${before}figure = "${name}"\n${after}`;
    const text = add(box, "textarea", {value, rows: 9, readOnly: true, ariaLabel: "Lesson step"});
    text.style = "width: 100%; font: 0.9rem monospace";
    add(box, "button", {textContent: "Close", onclick: () => box.close()});
    box.showModal();
    text.select();
    said.textContent = (document.execCommand("copy") ? "Copied. Paste it" : "Copy this") +
      " into a file, put your lesson's name for my-lesson, and write the three texts." +
      " Then start the dashboard with --lessons FILE.toml.";
  }

  // Plotly takes a button only as a function, which Python cannot send. So one is cloned.
  function addButtons() {
    for (const menu of document.querySelectorAll(`${main} .modebar-group`)) {
      if (menu.closest(".modebar").querySelector(".copy-step") || !menu.firstChild) continue;
      const button = menu.appendChild(menu.firstChild.cloneNode(true));
      button.classList.add("copy-step");
      button.dataset.title = button.ariaLabel = "Copy as a lesson step";
      const icon = button.querySelector("path");
      icon.removeAttribute("transform");
      icon.setAttribute("d", "M2 1h13v2H4v14H2zM6 5h15v18H6zm2 2v14h11V7z");
      icon.setAttribute("fill-rule", "evenodd");
      icon.parentNode.setAttribute("viewBox", "0 0 24 24");
      button.onclick = () => copy(menu.closest(".js-plotly-plot"));
    }
  }
  new MutationObserver(addButtons).observe(document.body, {childList: true, subtree: true});
  addButtons();
}
