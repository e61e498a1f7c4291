function megabytes(pid: number, field: string): number {
  return Number(new RegExp(`${field}:\\s*(\\d+)`).exec(Deno.readTextFileSync(`/proc/${pid}/status`))![1]) /
    1024;
}

/** The most memory that a process has had resident, as Linux tells it. */
export function peakMegabytes(pid: number = Deno.pid): number {
  return megabytes(pid, "VmHWM");
}

export function residentMegabytes(pid: number): number {
  return megabytes(pid, "VmRSS");
}
