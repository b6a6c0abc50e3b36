// Signs the base64 PSBT on standard input with the master key in the first argument.
const { DescriptorsFactory, Psbt, networks, signers } = require("@bitcoinerlab/descriptors");

const network = networks.regtest;
const masterNode = DescriptorsFactory().BIP32.fromBase58(process.argv[2], network);
const psbt = Psbt.fromBase64(require("fs").readFileSync(0, "utf8"), { network });
signers.signBIP32({ psbt, masterNode });
console.log(psbt.toBase64());
