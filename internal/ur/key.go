package ur

import (
	"cmp"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/btcsuite/btcd/btcutil/v2/hdkeychain"
	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/fxamacker/cbor/v2"

	"github.com/spvnode/spvnode/internal/descriptor"
)

type hdKey struct {
	Master    bool   `cbor:"1,keyasint"`
	Private   bool   `cbor:"2,keyasint"`
	Key       []byte `cbor:"3,keyasint"`
	ChainCode []byte `cbor:"4,keyasint"`
	Use       *struct {
		Coin    uint32 `cbor:"1,keyasint"`
		Network int    `cbor:"2,keyasint"`
	} `cbor:"5,keyasint"`
	Origin   keyPath `cbor:"6,keyasint"`
	Children keyPath `cbor:"7,keyasint"`
	Parent   uint32  `cbor:"8,keyasint"`
}

type keyPath struct {
	Components  []cbor.RawMessage `cbor:"1,keyasint"`
	Fingerprint uint32            `cbor:"2,keyasint"`
	Depth       uint8             `cbor:"3,keyasint"`
}

var errOtherCoin = errors.New("the key is not one of Bitcoin's")

func plainKey(data []byte) (string, error) {
	var key struct {
		Curve   uint   `cbor:"1,keyasint"`
		Private bool   `cbor:"2,keyasint"`
		Key     []byte `cbor:"3,keyasint"`
	}
	err := unmarshal(data, &key)
	switch {
	case err != nil:
		return "", err
	case key.Private:
		return "", descriptor.ErrSecret
	case key.Curve != 0:
		return "", errOtherCoin
	default:
		return hex.EncodeToString(key.Key), nil
	}
}

func extendedKey(data []byte, master uint32) (string, error) {
	var key hdKey
	err := unmarshal(data, &key)
	switch {
	case err != nil:
		return "", err
	case key.Master || key.Private || (len(key.Key) > 0 && key.Key[0] == 0):
		return "", descriptor.ErrSecret
	case len(key.Key) != 33 || len(key.ChainCode) != 32:
		return "", errMalformed
	case key.Use != nil && key.Use.Coin > 1:
		return "", errOtherCoin
	}
	before, err := pathText(key.Origin.Components)
	if err != nil {
		return "", err
	}
	after, err := pathText(key.Children.Components)
	if err != nil {
		return "", err
	}
	fingerprint := cmp.Or(key.Origin.Fingerprint, master)
	origin, err := descriptor.ParseOrigin(fmt.Sprintf("%08x%s", fingerprint, before))
	if err != nil {
		return "", err
	}
	text := key.serialise(origin.Path) + after
	if fingerprint != 0 || before != "" {
		text = fmt.Sprintf("[%s]%s", origin, text)
	}
	return text, nil
}

func (k *hdKey) serialise(path []uint32) string {
	net := &chaincfg.MainNetParams
	if k.isForTests(path) {
		net = &chaincfg.TestNet3Params
	}
	parent := k.Parent
	var child uint32
	if len(path) > 0 {
		child = path[len(path)-1]
	}
	if len(path) == 1 {
		parent = cmp.Or(parent, k.Origin.Fingerprint)
	}
	depth := cmp.Or(k.Origin.Depth, uint8(len(path)))
	parentBytes := binary.BigEndian.AppendUint32(nil, parent)
	return hdkeychain.NewExtendedKey(net.HDPublicKeyID[:], k.Key, k.ChainCode, parentBytes, depth, child, false).String()
}

// isForTests goes by what the key says of its use, or else by its path's coin type.
func (k *hdKey) isForTests(path []uint32) bool {
	const testCoin = 1
	if k.Use != nil {
		return k.Use.Network != 0 || k.Use.Coin == testCoin
	}
	return len(path) > 1 && path[1] == hdkeychain.HardenedKeyStart+testCoin
}

// pathText reads components: each is an index or a range followed by whether it
// is hardened, or else a list of two such, for receiving and change.
func pathText(components []cbor.RawMessage) (string, error) {
	var path strings.Builder
	for len(components) > 0 {
		var index uint32
		var list []cbor.RawMessage
		step := "*"
		switch {
		case unmarshal(components[0], &index) == nil:
			step = strconv.FormatUint(uint64(index), 10)
		case unmarshal(components[0], &list) != nil:
			return "", errMalformed
		case len(list) > 2:
			pair, err := pathText(list)
			if err != nil {
				return "", err
			}
			path.WriteString("/<" + strings.ReplaceAll(pair[1:], "/", ";") + ">")
			components = components[1:]
			continue
		}
		var hardened bool
		if len(components) < 2 || unmarshal(components[1], &hardened) != nil {
			return "", errMalformed
		}
		path.WriteString("/" + step)
		if hardened {
			path.WriteByte('h')
		}
		components = components[2:]
	}
	return path.String(), nil
}
