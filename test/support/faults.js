// `npm run faults`: one daemon or, with --fleet, three of them on a Redis.
await import(process.argv.includes('--fleet') ? './fleet-faults.js' : './fault-harness.js');
