// Makes the calls with which BlueWallet refreshes a wallet, and prints what it
// learned as JSON.
//
//	node bluewallet.js PORT tcp|tls SCRIPTHASH...
const Client = require("@mempool/electrum-client");

async function refresh(port, protocol, scripts) {
  const client = new Client(Number(port), "127.0.0.1", protocol);
  const results = (replies) => replies.flatMap((reply) => reply.result);
  await client.initElectrum({ client: "bluewallet", version: "1.4" }, { maxRetry: 0 });
  const tip = await client.blockchainHeaders_subscribe();
  await client.server_ping();

  const balances = results(await client.blockchainScripthash_getBalanceBatch(scripts));
  const coins = results(await client.blockchainScripthash_listunspentBatch(scripts));
  const history = results(await client.blockchainScripthash_getHistoryBatch(scripts));
  const txids = [...new Set(history.map((entry) => entry.tx_hash))];
  const transactions = results(await client.blockchainTransaction_getBatch(txids, true));
  const parents = await client.blockchainTransaction_getBatch(
    transactions.flatMap((tx) => tx.vin.flatMap((input) => input.txid ?? [])), true);

  const learned = {
    height: tip.height,
    confirmed: balances.reduce((sum, balance) => sum + balance.confirmed, 0),
    unconfirmed: balances.reduce((sum, balance) => sum + balance.unconfirmed, 0),
    unspent: coins.reduce((sum, coin) => sum + coin.value, 0),
    transactions,
    parents: Object.fromEntries(parents.map((reply) => [reply.param, reply.error?.code ?? 0])),
    histogram: await client.mempool_getFeeHistogram(),
    fee: await client.blockchainEstimatefee(1),
  };
  client.close();
  return learned;
}

const [port, protocol, ...scripts] = process.argv.slice(2);
refresh(port, protocol, scripts).then(
  (learned) => process.stdout.write(JSON.stringify(learned), () => process.exit(0)),
  (error) => {
    console.error(error);
    process.exit(1);
  },
);
