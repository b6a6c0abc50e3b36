package descriptor

import (
	"errors"
	"fmt"
	"strings"

	"github.com/btcsuite/btcd/address/v2/base58"
	"github.com/btcsuite/btcd/address/v2/bech32"
	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/txscript/v2"

	"github.com/spvnode/spvnode/internal/text/advice"
	"github.com/spvnode/spvnode/internal/text/lazy"
)

const (
	maxBase58Address = 35
	hash160Size      = 20
)

var (
	errUnrecognised = errors.New("not an address, an extended public key or a descriptor")

	knownNetworks = []*chaincfg.Params{
		&chaincfg.MainNetParams, &chaincfg.TestNet3Params, &chaincfg.TestNet4Params,
		&chaincfg.SigNetParams, &chaincfg.RegressionNetParams,
	}

	base58Shape        = lazy.Regexp(`^[123mn][0-9A-Za-z]{24,38}$`)
	segwitShape        = lazy.Regexp(`^((bc|tb|bcrt)1[0-9a-z]{1,85}|(BC|TB|BCRT)1[0-9A-Z]{1,85})$`)
	silentPaymentShape = lazy.Regexp(`^(?i:sp|tsp|sprt)1[0-9A-Za-z]{100,}$`)
	hexKeyShape        = lazy.Regexp(`^(0[23]|04[0-9A-Fa-f]{64})[0-9A-Fa-f]{64}$`)
)

// Address returns the address that script pays, or "" if it has none, as with
// bare keys and bare multisig.
func Address(script []byte, net *chaincfg.Params) string {
	switch {
	case txscript.IsPayToPubKeyHash(script):
		return base58.CheckEncode(script[3:3+hash160Size], net.PubKeyHashAddrID)
	case txscript.IsPayToScriptHash(script):
		return base58.CheckEncode(script[2:2+hash160Size], net.ScriptHashAddrID)
	}
	version, program, err := txscript.ExtractWitnessProgramInfo(script)
	if err != nil || !validWitnessProgram(version, program) {
		return ""
	}
	encode := bech32.EncodeM
	if version == 0 {
		encode = bech32.Encode
	}
	symbols, err := bech32.ConvertBits(program, 8, 5, true)
	if err != nil {
		return ""
	}
	text, err := encode(net.Bech32HRPSegwit, append([]byte{byte(version)}, symbols...))
	if err != nil {
		return ""
	}
	return text
}

func validWitnessProgram(version int, program []byte) bool {
	if version == 0 {
		return len(program) == hash160Size || len(program) == 32
	}
	return version <= 16 && len(program) >= 2 && len(program) <= 40
}

// decodeAddress returns an address's script and its usual spelling. It stands
// in for btcd's DecodeAddress, which ignores the network of a segwit address
// and takes a version 1 program of 20 bytes for version 0.
func decodeAddress(text string, net *chaincfg.Params) (script []byte, canonical string, err error) {
	if script := segwitScript(text, net); script != nil {
		return script, strings.ToLower(text), nil
	}
	if script := base58Script(text, net); script != nil {
		return script, text, nil
	}
	return nil, "", explainAddress(text, net)
}

func segwitScript(text string, net *chaincfg.Params) []byte {
	prefix := net.Bech32HRPSegwit
	if strings.LastIndexByte(text, '1') != len(prefix) || !strings.EqualFold(text[:len(prefix)], prefix) {
		return nil
	}
	_, symbols, encoding, err := bech32.DecodeGeneric(text)
	if err != nil || len(symbols) == 0 {
		return nil
	}
	version := int(symbols[0])
	program, err := bech32.ConvertBits(symbols[1:], 5, 8, false)
	if err != nil || !validWitnessProgram(version, program) || (version == 0) != (encoding == bech32.Version0) {
		return nil
	}
	return payToWitness(version, program)
}

func base58Script(text string, net *chaincfg.Params) []byte {
	if len(text) > maxBase58Address {
		return nil
	}
	hash, version, err := base58.CheckDecode(text)
	switch {
	case err != nil || len(hash) != hash160Size:
		return nil
	case version == net.PubKeyHashAddrID:
		return payToKeyHash(hash)
	case version == net.ScriptHashAddrID:
		return payToScriptHash(hash)
	default:
		return nil
	}
}

// explainAddress says why text is not an address of net.
func explainAddress(text string, net *chaincfg.Params) error {
	fits := func(other *chaincfg.Params) bool {
		return segwitScript(text, other) != nil || base58Script(text, other) != nil
	}
	if err := otherNetwork("the address "+text, net, fits); err != nil {
		return err
	}
	const mistyped = "is mistyped: its checksum or length is wrong; copy it again"
	switch {
	case strings.HasPrefix(strings.ToLower(text), "ur:"):
		return advice.Add(errors.New("a UR code is a wallet's export, and not one item"),
			"save it in a file for `spvnode watch import`")
	case strings.ContainsAny(text, `/\.:`): // a path or a host, which is not worth compiling the patterns for
		return errUnrecognised
	case segwitShape().MatchString(text):
		return fmt.Errorf("the address %s %s", text, mistyped)
	case segwitShape().MatchString(strings.ToLower(text)):
		return errors.New("the address is mistyped: it mixes upper and lower case; copy it again")
	case base58Shape().MatchString(text):
		// Only the start, as a piece of a private key can look the same.
		return fmt.Errorf("the address %s... %s", text[:6], mistyped)
	case silentPaymentShape().MatchString(text):
		return errSilentPayments
	case hexKeyShape().MatchString(text):
		return errors.New("a public key does not tell its script type; write wpkh(KEY), or combo(KEY) for the usual ones")
	default:
		return errUnrecognised
	}
}

// otherNetwork names the networks that fit something foreign to net. It
// returns nil if none does.
func otherNetwork(what string, net *chaincfg.Params, fits func(*chaincfg.Params) bool) error {
	var names []string
	for _, other := range knownNetworks {
		if fits(other) {
			names = append(names, other.Name)
		}
	}
	if names == nil {
		return nil
	}
	err := fmt.Errorf("%s belongs to another network than %s, namely %s", what, net.Name, strings.Join(names, " or "))
	return advice.Add(err, "use --network "+strings.Join(names, " or --network "))
}
