// Aedes on loopback, in memory: node broker.js PORT
const broker = require("aedes")();
require("net").createServer({ noDelay: true }, broker.handle).listen(Number(process.argv[2]), "127.0.0.1");
