package ur

import (
	"encoding/hex"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/fxamacker/cbor/v2"

	"github.com/spvnode/spvnode/internal/descriptor"
	"github.com/spvnode/spvnode/internal/text/lazy"
)

// Tags, of which the later papers add newTags to each.
const (
	tagHDKey      = 303
	tagECKey      = 306
	tagOutput     = 308
	tagMulti      = 406
	tagSorted     = 407
	tagRaw        = 408
	newTags       = 40000
	tagTextOutput = newTags + tagOutput

	maxText = 1 << 20
)

var (
	functions = map[uint64]string{
		400: "sh", 401: "wsh", 402: "pk", 403: "pkh", 404: "wpkh", 405: "combo",
		tagMulti: "multi", tagSorted: "sortedmulti", 409: "tr", 410: "cosigner",
	}

	keyNumber = lazy.Regexp(`@\d+`)

	// Some signers leave cosigner() out.
	cosignerOutput = lazy.Regexp(`cosigner\(|sh\([^(]*\)+$`)

	errMalformed = errors.New("its content does not follow the format; export the wallet's descriptor as text instead")
)

// Wallet is what a message says of a wallet.
type Wallet struct {
	// Items are descriptors, or a lone extended key. A key that stands for an
	// account has no path.
	Items []string

	Cosigners int    // keys for multisig wallets, which are not among the items
	File      []byte // the content of a message of type bytes
}

// Wallet reads the types of BCR-2020-007, -010 and -015, and of BCR-2023-010
// and -019 which replace the last two. It refuses private keys and seeds.
func (m Message) Wallet() (w Wallet, err error) {
	switch m.Type {
	case "bytes":
		err = unmarshal(m.CBOR, &w.File)
	case "crypto-output":
		err = w.add(expression(m.CBOR, 0))
	case "output-descriptor":
		err = w.add(textOutput(m.CBOR, 0))
	case "crypto-hdkey", "hdkey":
		err = w.add(extendedKey(m.CBOR, 0))
	case "crypto-account", "account-descriptor":
		var account struct {
			Fingerprint uint32            `cbor:"1,keyasint"`
			Outputs     []cbor.RawMessage `cbor:"2,keyasint"`
		}
		err = unmarshal(m.CBOR, &account)
		for i := 0; err == nil && i < len(account.Outputs); i++ {
			err = w.add(expression(account.Outputs[i], account.Fingerprint))
		}
	case "crypto-seed", "seed", "crypto-bip39", "crypto-sskr", "sskr":
		err = descriptor.ErrSecret
	case "crypto-psbt", "psbt":
		err = errors.New("it is a transaction to sign, and not a wallet; export the wallet's descriptor instead")
	default:
		err = errors.New("its type is not one that describes a wallet, such as crypto-output or crypto-account")
	}
	return w, err
}

func (w *Wallet) add(item string, err error) error {
	if cosignerOutput().MatchString(item) {
		w.Cosigners++
	} else {
		w.Items = append(w.Items, item)
	}
	return err
}

// unmarshal hides the library's errors, which can quote the content.
func unmarshal[T any](data []byte, into *T) error {
	if cbor.Unmarshal(data, into) != nil {
		return errMalformed
	}
	return nil
}

// expression writes a tagged script or key as a descriptor does. A key's origin
// takes the fingerprint master if it has none of its own.
func expression(data []byte, master uint32) (string, error) {
	// The library limits nesting, and so this recursion.
	var tag cbor.RawTag
	if err := unmarshal(data, &tag); err != nil {
		return "", err
	}
	var inner string
	var err error
	switch tag.Number {
	case tagOutput:
		return expression(tag.Content, master)
	case tagTextOutput:
		return textOutput(tag.Content, master)
	case tagHDKey, newTags + tagHDKey:
		return extendedKey(tag.Content, master)
	case tagECKey, newTags + tagECKey:
		return plainKey(tag.Content)
	case tagRaw:
		var script []byte
		err = unmarshal(tag.Content, &script)
		return "raw(" + hex.EncodeToString(script) + ")", err
	case tagMulti, tagSorted:
		inner, err = multisig(tag.Content)
	default:
		if functions[tag.Number] == "" {
			return "", fmt.Errorf("the CBOR tag %d is not supported; export the wallet's descriptor as text instead",
				tag.Number)
		}
		inner, err = expression(tag.Content, master)
	}
	return functions[tag.Number] + "(" + inner + ")", err
}

func expressions(encoded []cbor.RawMessage, master uint32) (texts []string, err error) {
	texts = make([]string, len(encoded))
	for i := 0; err == nil && i < len(encoded); i++ {
		texts[i], err = expression(encoded[i], master)
	}
	return texts, err
}

func multisig(data []byte) (string, error) {
	var multi struct {
		Threshold uint32            `cbor:"1,keyasint"`
		Keys      []cbor.RawMessage `cbor:"2,keyasint"`
	}
	if err := unmarshal(data, &multi); err != nil {
		return "", err
	}
	keys, err := expressions(multi.Keys, 0)
	return fmt.Sprintf("%d,%s", multi.Threshold, strings.Join(keys, ",")), err
}

// textOutput reads a descriptor whose keys are @0, @1 and so on.
func textOutput(data []byte, master uint32) (string, error) {
	var output struct {
		Source string            `cbor:"1,keyasint"`
		Keys   []cbor.RawMessage `cbor:"2,keyasint"`
	}
	if err := unmarshal(data, &output); err != nil || len(output.Keys) == 0 {
		return output.Source, err
	}
	body, _, err := descriptor.Unwrap(output.Source)
	if err != nil {
		return "", err
	}
	keys, err := expressions(output.Keys, master)
	if err != nil {
		return "", err
	}
	length := len(body)
	body = keyNumber().ReplaceAllStringFunc(body, func(placeholder string) string {
		i, numberErr := strconv.Atoi(placeholder[1:])
		if numberErr != nil || i >= len(keys) || length+len(keys[i]) > maxText {
			err = errMalformed
			return ""
		}
		length += len(keys[i])
		return keys[i]
	})
	return body, err
}
