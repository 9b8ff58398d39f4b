// The address holds the whole view, so that it can be shared, reloaded and gone back to.

function query(parameters) {
  return new URLSearchParams(Object.entries(parameters).filter(([, value]) => value != null));
}

const inAddress = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
const addressWith = (changes) => `#${query({ ...inAddress(), ...changes })}`;

/** A step that the Back button undoes. Null removes a part. */
function go(changes) {
  if (addressWith(changes) !== location.hash) history.pushState(null, "", addressWith(changes));
  dispatchEvent(new HashChangeEvent("hashchange"));
}

/** One of many small changes, such as a zoom, which would bury the way back. Nobody is told. */
function amend(changes) {
  history.replaceState(null, "", addressWith(changes));
}

/** A plain click on a link in `list` changes only `part`, if `stays` says so of its address. */
function keepViewOnClick(list, part, stays = () => true) {
  list.addEventListener("click", (event) => {
    const link = event.target.closest("a");
    if (!link || event.ctrlKey || event.metaKey || event.shiftKey) return;
    const wanted = Object.fromEntries(new URLSearchParams(link.hash.slice(1)));
    if (!stays(wanted)) return;
    event.preventDefault();
    go({ [part]: wanted[part] });
  });
}
