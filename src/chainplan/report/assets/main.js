const dataOf = (root) => JSON.parse(root.firstElementChild.textContent);
const explorerRoot = document.querySelector(".explorer");
const network = explorerRoot && dataOf(explorerRoot);
const explorer = network && new (network.failures ? FailureExplorer : Explorer)(explorerRoot, network);
for (const root of document.querySelectorAll(".table")) table(root, dataOf(root), explorer);
for (const root of document.querySelectorAll(".chart")) chart(root, dataOf(root));
