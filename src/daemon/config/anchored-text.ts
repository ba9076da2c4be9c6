// A value's variables are replaced where it is written, but an alias can take it somewhere else.

import { type Document, isAlias, isNode, isPair, type Node, visit } from 'yaml';
import { spellingKey, UNEXPANDED } from './spelling.js';

export function keysAbove(parents: readonly unknown[]): string[] {
  return parents.filter(isPair).map(({ key }) => String(key));
}

const isIgnored = ([top]: readonly string[]) => top?.startsWith('x-') ?? false;

/** Under an `x-` key, a job's keys can stand at any depth. */
function isCommandText(keys: readonly string[]): boolean {
  return UNEXPANDED.has(spellingKey(keys)) || (isIgnored(keys) && UNEXPANDED.has(`${keys.at(-1)}`));
}

/** Knows what the aliases of a file lead to. */
export class AnchoredText {
  readonly #aliased = new Set<unknown>();
  readonly #inCommands = new Set<unknown>();

  constructor(document: Document) {
    const anchors = new Map<string, Node>();
    const aliases: { target: unknown; parents: readonly unknown[] }[] = [];
    visit(document, {
      Node: (_key, node, parents) => {
        if (isAlias(node)) aliases.push({ target: anchors.get(node.source), parents });
        else if (node.anchor) anchors.set(node.anchor, node);
      },
    });
    // An alias comes after its anchor, so going backwards follows a chain of them.
    for (const { target, parents } of aliases.reverse()) {
      if (!isNode(target)) continue;
      this.#aliased.add(target);
      if (this.reachesCommand(parents)) this.#inCommands.add(target);
    }
  }

  /** @param nodes A value, after all that it stands in. */
  reachesCommand(nodes: readonly unknown[]): boolean {
    return isCommandText(keysAbove(nodes)) || nodes.some((node) => this.#inCommands.has(node));
  }

  isUnused(nodes: readonly unknown[]): boolean {
    return isIgnored(keysAbove(nodes)) && !nodes.some((node) => this.#aliased.has(node));
  }
}
