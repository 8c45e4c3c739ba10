/** The shortest edit from one list to another. */

export interface Edit {
  readonly added: boolean;
  readonly entry: string;
  /** The last entry before it that both lists have. */
  readonly after: string | undefined;
}

export function editsBetween(from: readonly string[], to: readonly string[]): Edit[] {
  // common[i][j] is the length of the longest common subsequence of from[i..] and to[j..].
  const common = Array.from({ length: from.length + 1 }, () => new Uint32Array(to.length + 1));
  for (let i = from.length - 1; i >= 0; i--) {
    for (let j = to.length - 1; j >= 0; j--) {
      common[i][j] = from[i] === to[j] ? common[i + 1][j + 1] + 1 : Math.max(common[i + 1][j], common[i][j + 1]);
    }
  }

  const edits: Edit[] = [];
  let after: string | undefined;
  for (let i = 0, j = 0; i < from.length || j < to.length;) {
    if (from[i] === to[j]) {
      after = from[i++];
      j++;
    } else if (j === to.length || (i < from.length && common[i + 1][j] >= common[i][j + 1])) {
      edits.push({ added: false, entry: from[i++], after });
    } else {
      edits.push({ added: true, entry: to[j++], after });
    }
  }
  return edits;
}
