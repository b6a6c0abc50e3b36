// Works with UR crypto-psbt through @ngraveio/bc-ur.
//   encode SIZE FRAMES: reads a file in hex, and writes that many frames, one to a line.
//   decode:             reads frames, one to a line, and writes the type and the file in hex.
const { UR, UREncoder, URDecoder } = require('@ngraveio/bc-ur')

const [mode, size, frames] = process.argv.slice(2)
const input = require('fs').readFileSync(0, 'utf8').trim()

if (mode === 'encode') {
  const message = new UR(UR.fromBuffer(Buffer.from(input, 'hex')).cbor, 'crypto-psbt')
  const encoder = new UREncoder(message, Number(size))
  for (let i = 0; i < Number(frames); i++) console.log(encoder.nextPart())
} else {
  const decoder = new URDecoder()
  for (const frame of input.split('\n')) {
    if (!decoder.isComplete()) decoder.receivePart(frame)
  }
  if (!decoder.isSuccess()) throw new Error('the frames are not enough')
  console.log(decoder.resultUR().type, decoder.resultUR().decodeCBOR().toString('hex'))
}
