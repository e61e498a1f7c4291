/** Who did something. The archive's own work, such as forwarding, has none of these. */
export interface Actor {
  /** The user who logged in, or whose token or identity was shown. */
  user?: string;
  /** The calling AE title. */
  aeTitle?: string;
  /** The IP address that it came from. */
  address?: string;
}

/** One line of the audit log, without its time. */
export interface AuditEntry {
  /** `change` is one to users, tokens, the worklist or a queue. `send` is the archive sending to a peer. */
  event: "store" | "query" | "retrieve" | "send" | "delete" | "commit" | "change" | "login" | "refuse";
  /** Who did it. */
  who: Actor;
  /** The service or route, such as `C-FIND` or `GET /api/worklist`. */
  via: string;
  /** What it touched: UIDs, a query's keys, a refusal's reason. Never a password or a token. */
  what?: Record<string, unknown>;
}

/** Records an entry. It does not throw. */
export type Audit = (entry: AuditEntry) => void;
