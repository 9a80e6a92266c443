const dataOf = (root) => JSON.parse(root.firstElementChild.textContent);
const explorerRoot = document.querySelector(".explorer");
const explorer = explorerRoot && new Explorer(explorerRoot, dataOf(explorerRoot));
for (const root of document.querySelectorAll(".table")) table(root, dataOf(root), explorer);
for (const root of document.querySelectorAll(".chart")) chart(root, dataOf(root));
