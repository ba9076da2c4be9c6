/** What keeps a job's queued runs from starting. `size` is how many runs at once it allows. */
export type Obstacle =
  | { readonly kind: 'concurrency' | 'maxRunning'; readonly size: number }
  | {
      readonly kind: 'limit';
      readonly name: string;
      readonly size: number;
      /** The jobs whose runs are using it. */
      readonly heldBy: readonly string[];
    };

export function describeObstacle(obstacle: Obstacle): string {
  const size = `(${obstacle.size} at once)`;
  if (obstacle.kind !== 'limit') return `${obstacle.kind} ${size}`;
  return `the limit ${obstacle.name} ${size}, held by ${obstacle.heldBy.join(', ')}`;
}
