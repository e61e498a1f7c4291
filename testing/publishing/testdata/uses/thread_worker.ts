export const doWork = () => 7;
