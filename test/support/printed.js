/** What a program promises in its closing `// Prints:` comment, if it has one. */
export function promisedOutput(source) {
  const [, comment] = source.split('// Prints:\n');
  return comment?.replace(/^\/\/ ?/gm, '');
}
