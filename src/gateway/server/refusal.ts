import { UserError } from '../../util/errors.ts';

/** A request that the gateway will not carry out, with the HTTP status that says why. */
export class Refusal extends UserError {
  constructor(
    readonly status: 400 | 401 | 403 | 404 | 409 | 413 | 429 | 500 | 503,
    message: string,
  ) {
    super(message);
  }
}
