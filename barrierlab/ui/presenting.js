function (clicker, running) {
  if (window.barrierlabKeys) return;
  window.barrierlabKeys = true;
  const find = selector => document.querySelector(selector);
  const press = key => find(`.st-key-${key} :is(a, button)`)?.click();
  let played, wanted = false;

  // Next plays the figure, then reveals the answer, and then goes on. The server says which slide
  // it has drawn, and a press that comes sooner waits for that.
  function next() {
    if (!wanted || !find("[data-slide]")) return wanted = false;
    const [name, stage] = window.barrierlabSlide ?? [];
    const slide = find(".st-key-lesson");
    if (!name || find(running) || (stage === "plays" && !slide.querySelector(".updatemenu-button")))
      return setTimeout(next, 50);
    wanted = false;
    if (stage === "plays" && played !== name) {
      played = name;
      return clicker.play(slide);
    }
    press(stage === "revealed" ? "next" : "reveal");
  }

  const acts = {
    next: () => { if (!wanted) next(wanted = true) },
    back: () => { wanted = false; press("previous") },
    leave: () => press("leave"),
  };
  const isActive = act => act === "leave"
    ? find(".st-key-leave") && !document.activeElement.matches("input, textarea")
    : find("[data-slide]");
  clicker.listen(isActive, act => acts[act]());

  addEventListener("click", ({target}) => {
    if (target.closest(".updatemenu-button")) played = window.barrierlabSlide?.[0];
    if (target.closest(".st-key-lesson a[href]")) played = null;
    if (target.closest(":is(.st-key-next, .st-key-previous, .st-key-reveal) :is(a, button)"))
      window.barrierlabSlide = null;
  }, true);

  let fitted;
  function fit() {
    const columns = [...document.querySelectorAll(".st-key-words, .st-key-picture")];
    const sizes = () => [innerHeight, ...columns.map(column => column.offsetHeight)].join();
    if (!find("[data-slide]") || sizes() === fitted) return;
    for (const column of columns) clicker.fit(column, innerHeight - 24);
    fitted = sizes();
  }
  new MutationObserver(fit).observe(document.body, {childList: true, subtree: true});
  addEventListener("resize", fit);
}
