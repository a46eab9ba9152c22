import { z } from 'zod';
import { port } from '../fields.ts';

export const metrics = z
  .strictObject({
    port: port().optional().describe('Serve `/healthz`, `/readyz` and `/metrics` on this port.'),
    host: z.string().default('127.0.0.1').describe('Interface to listen on.'),
  })
  .describe('Health checks and Prometheus metrics.');
