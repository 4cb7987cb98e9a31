{
  // A clicker sends Page Down and Page Up. `act` gets "next", "back" or "leave".
  listen(isActive, act) {
    const acts = {
      ArrowRight: "next", ArrowDown: "next", PageDown: "next", " ": "next",
      ArrowLeft: "back", ArrowUp: "back", PageUp: "back", Escape: "leave",
    };
    const focused = () => document.activeElement.closest("button, a[href], [role=button]");
    addEventListener("keydown", event => {
      const wanted = acts[event.key];
      if (!wanted || event.altKey || event.ctrlKey || event.metaKey || !isActive(wanted)) return;
      if (document.querySelector("dialog[open]")) return;
      const button = event.key === " " && focused();
      if (button && button.tagName !== "A") return;
      event.preventDefault();
      event.stopPropagation();
      if (button) button.click();
      else if (!event.repeat) act(wanted);
    }, true);
    // After a click of the mouse, Space should go on, and not press that button again.
    addEventListener("click", event => {
      if (event.detail && isActive("next")) focused()?.blur();
    }, true);
  },

  // Press the figure's Play button. Returns whether it has one.
  play(figure) {
    const button = figure.querySelector(".updatemenu-button");
    button?.dispatchEvent(new MouseEvent("click"));
    return Boolean(button);
  },

  // A formula cannot be broken, so one that is wider than its paragraph is set smaller.
  narrow(where) {
    for (const formula of where.querySelectorAll(".katex-display > .katex, .paragraph > math")) {
      formula.style.fontSize = "";
      const parts = [...(formula.querySelector(".katex-html") ?? formula).children];
      const wide = parts.reduce((sum, part) => sum + part.getBoundingClientRect().width, 0);
      const room = formula.parentElement.clientWidth;
      const size = parseFloat(getComputedStyle(formula).fontSize);
      if (room && wide > room) formula.style.fontSize = `${0.98 * size * room / wide}px`;
    }
  },

  // Shrink a column's type, by its variable --fit, until it ends above `bottom`.
  fit(column, bottom) {
    const end = () => Math.max(
      ...[...column.children].map(part => part.getBoundingClientRect().bottom));
    for (let percent = 100; percent >= 55; percent -= 5) {
      column.style.setProperty("--fit", percent / 100);
      this.narrow(column);
      if (900 > innerWidth || bottom >= end()) break;  // on a phone, a slide scrolls
    }
  },
}
