/** The most memory that a process has had resident, as Linux tells it. */
export function peakMegabytes(pid: number = Deno.pid): number {
  return Number(/VmHWM:\s*(\d+)/.exec(Deno.readTextFileSync(`/proc/${pid}/status`))![1]) / 1024;
}
