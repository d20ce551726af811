// The API key: asked for in a dialog, and kept for this tab only.

const ITEM = "priorcast-key";
const [dialog, input, reason] = ["dialog", "input", "reason"].map((part) =>
  document.getElementById(`key-${part}`),
);
let asking = null;

export const apiKey = () => sessionStorage.getItem(ITEM);

/** Resolves to whether the key was set or forgotten. Callers that ask at once share one dialog. */
export function askForKey(why) {
  asking ??= new Promise((resolve) => {
    reason.textContent = why;
    dialog.returnValue = "";
    dialog.onclose = () => {
      const key = dialog.returnValue === "save" && input.value.trim();
      if (key) sessionStorage.setItem(ITEM, key);
      if (dialog.returnValue === "forget") sessionStorage.removeItem(ITEM);
      input.value = "";
      asking = null;
      resolve(Boolean(key) || dialog.returnValue === "forget");
    };
    dialog.showModal();
  });
  return asking;
}
