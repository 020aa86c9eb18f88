/**
 * For stand-ins of queues and sockets. When a pause ends, a new event can run before those that came due during it. So each
 * job is swapped for a callback that runs the oldest one.
 */
export function inOrder(): (job: () => void) => () => void {
  const jobs: (() => void)[] = [];
  return (job) => {
    jobs.push(job);
    return () => jobs.shift()();
  };
}
