import { describePostgres, freshDatabase } from '../support/postgres.ts';
import { storeContract } from './contract.ts';

describePostgres('the store on PostgreSQL', () => storeContract(freshDatabase));
