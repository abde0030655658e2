const filter = document.querySelector("nav input");
const named = [...document.querySelectorAll("[data-name]")].map((node) => [node, node.dataset.name.toLowerCase()]);

function applyFilter() {
  const wanted = filter.value.trim().toLowerCase();
  for (const [node, name] of named) node.hidden = !name.includes(wanted);
}

filter.addEventListener("input", applyFilter);

// A link must not lead to a panel that the filter hides.
document.querySelector("main").addEventListener("click", (event) => {
  if (event.target.hash && document.querySelector(event.target.hash).hidden) {
    filter.value = "";
    applyFilter();
  }
});
