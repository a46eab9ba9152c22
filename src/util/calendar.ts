import { MINUTE } from './clock.ts';

const WEEKDAYS = ['Sun', 'Mon', 'Tue', 'Wed', 'Thu', 'Fri', 'Sat'];

/** Local dates and times in one zone. For the machine's own, it does without `Intl`, which is slow to load. */
export class Calendar {
  private offsets: Intl.DateTimeFormat | undefined;

  constructor(private readonly namedZone?: string) {}

  /** The zone's IANA name. */
  get zone(): string {
    if (this.namedZone !== undefined) return this.namedZone;
    const name: string | undefined = new Intl.DateTimeFormat().resolvedOptions().timeZone;
    if (name && !/^Etc\/Unknown$|:/.test(name)) return name;
    // An empty TZ, or one such as `UTC+3`, has no name that Intl takes back. These names count hours west of UTC.
    const hours = Math.round(new Date().getTimezoneOffset() / 60);
    return hours === 0 ? 'UTC' : `Etc/GMT${hours > 0 ? '+' : ''}${hours}`;
  }

  /** `2026-03-29` */
  day(time: number): string {
    return new Date(time + this.offsetAt(time) * MINUTE).toISOString().slice(0, 10);
  }

  /** `Sun 2026-03-29 09:30 +02:00` */
  stamp(time: number): string {
    const offset = this.offsetAt(time);
    const local = new Date(time + offset * MINUTE);
    const span = new Date(Math.abs(offset) * MINUTE).toISOString().slice(11, 16);
    const dayAndTime = local.toISOString().slice(0, 16).replace('T', ' ');
    return `${WEEKDAYS[local.getUTCDay()]} ${dayAndTime} ${offset < 0 ? '-' : '+'}${span}`;
  }

  /** Minutes ahead of UTC. */
  offsetAt(time: number): number {
    if (this.namedZone === undefined) return -new Date(time).getTimezoneOffset();
    this.offsets ??= new Intl.DateTimeFormat('en-US', { timeZone: this.namedZone, timeZoneName: 'longOffset' });
    const [, sign = '+', hours = 0, minutes = 0] = /GMT([+-])(\d+):(\d+)/.exec(this.offsets.format(time)) ?? [];
    return (sign === '-' ? -1 : 1) * (Number(hours) * 60 + Number(minutes));
  }
}
