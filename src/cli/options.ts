/** The flags that many commands share. */
export interface CommonOptions {
  config?: string;
  json?: boolean;
}
