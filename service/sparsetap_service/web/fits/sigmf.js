// A SigMF recording is two files, and an upload is one, so they are packed as SigMF's own archive, which is a tar file.

const BLOCK = 512, LONGEST_NAME = 100, META = ".sigmf-meta", DATA = ".sigmf-data";
const encoded = (text) => new TextEncoder().encode(text);
const octal = (value, digits) => value.toString(8).padStart(digits, "0");

function member(name, file) {
  const header = new Uint8Array(BLOCK), fields = { 0: name, 100: "0000644", 124: octal(file.size, 11), 148: " ".repeat(8), 156: "0", 257: "ustar\x0000" };
  for (const [offset, text] of Object.entries(fields)) header.set(encoded(text), Number(offset));
  header.set(encoded(`${octal(header.reduce((sum, byte) => sum + byte), 6)}\0`), 148);
  return [header, file, new Uint8Array((BLOCK - (file.size % BLOCK)) % BLOCK)];
}

// The same files, with an archive in place of each description and its data.
export function packed(files) {
  const partner = ({ name }, own, other) => name.endsWith(own) && files.find((file) => file.name === name.slice(0, -own.length) + other);
  return files.filter((file) => !partner(file, DATA, META)).map((file) => {
    const data = partner(file, META, DATA), stem = file.name.slice(0, -META.length);
    if (!data) return file;
    const inner = encoded(file.name).length > LONGEST_NAME ? "recording" : stem;
    return new File([...member(inner + META, file), ...member(inner + DATA, data), new Uint8Array(2 * BLOCK)], `${stem}.sigmf`);
  });
}
