// What the server's own code defines: the palette, the grades' limits, the leads and the names of parts.

export default await (await fetch("constants.json")).json();
