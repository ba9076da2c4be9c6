// Takes a port. Reads each request whole, stores nothing, and answers as a webhook would.
import { createServer } from 'node:http';

createServer((request, response) => {
  request.resume().on('end', () => {
    response.writeHead(202, { 'content-type': 'application/json', 'content-length': 2 }).end('{}');
  });
}).listen(Number(process.argv[2]), '127.0.0.1', () => console.log('ready'));
