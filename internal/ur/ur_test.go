package ur

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/btcsuite/btcd/btcutil/v2/hdkeychain"
	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/fxamacker/cbor/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/descriptor"
)

// Codes that other encoders wrote are among the samples of package walletfile.

func encode(kind string, body []byte) string {
	text := "ur:" + kind + "/"
	for _, b := range binary.BigEndian.AppendUint32(bytes.Clone(body), crc32.ChecksumIEEE(body)) {
		text += bytewords[2*int(b):][:2]
	}
	return text
}

func marshal[T any](t testing.TB, value T) []byte {
	t.Helper()
	data, err := cbor.Marshal(value)
	require.NoError(t, err)
	return data
}

func frame(t testing.TB, message []byte, count int, number uint32) []byte {
	size := (len(message) + count - 1) / count
	p := part{
		Number:   number,
		Count:    uint16(count),
		Length:   uint32(len(message)),
		Checksum: crc32.ChecksumIEEE(message),
		Data:     make([]byte, size),
	}
	for _, fragment := range fragmentsOf(number, count, p.Checksum) {
		for i := fragment * size; i < min((fragment+1)*size, len(message)); i++ {
			p.Data[i%size] ^= message[i]
		}
	}
	return marshal(t, p)
}

func TestPartsInAnyOrder(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	message := []byte(strings.Repeat("a message of no round length ", 23))
	for _, count := range []int{1, 2, 9, 60} {
		var d Decoder
		for len(d.Messages) == 0 {
			number := 1 + random.Uint32N(uint32(5*count))
			require.NoError(t, d.Add(encode(fmt.Sprintf("bytes/%d-%d", number, count), frame(t, message, count, number))))
			require.Equal(t, len(d.Messages) == 0, d.Finish() != nil)
		}
		require.NoError(t, d.Add(encode("bytes/1-1", frame(t, message, count, 1))))
		require.Equal(t, []Message{{"bytes", message}}, d.Messages)
	}
}

func TestEverySlipIsNoticed(t *testing.T) {
	text := encode("bytes", []byte("some bytes"))
	for i := len("ur:bytes/"); i < len(text); i++ {
		for _, damaged := range []string{text[:i], text[:i] + text[i+1:], text[:i] + string('a'+(text[i]+1)%26) + text[i+1:]} {
			require.ErrorIs(t, new(Decoder).Add(damaged), errDamaged, damaged)
		}
	}
}

type (
	fields = map[int]any
	list   = []any
)

func tag(number uint64, content any) cbor.Tag { return cbor.Tag{Number: number, Content: content} }

type walletCase struct {
	kind    string
	content any
	want    string // the items and the count of cosigners, or the error
}

func walletCases(t testing.TB) (cases []walletCase, xpub string) {
	key, err := hdkeychain.NewMaster(bytes.Repeat([]byte{1}, 32), &chaincfg.MainNetParams)
	require.NoError(t, err)
	key, err = key.Derive(hdkeychain.HardenedKeyStart + 84)
	require.NoError(t, err)
	key, err = key.Neuter()
	require.NoError(t, err)
	point, err := key.ECPubKey()
	require.NoError(t, err)
	hd := func(field int, value any) fields {
		all := fields{
			3: point.SerializeCompressed(),
			4: key.ChainCode(),
			6: tag(304, fields{1: list{84, true}, 2: 7}),
			8: key.ParentFingerprint(),
		}
		all[field] = value
		return all
	}
	plain := tag(tagHDKey, hd(9, "a name"))
	children := func(components ...any) cbor.Tag { return tag(tagHDKey, hd(7, tag(304, fields{1: components}))) }
	return []walletCase{
		{"crypto-hdkey", hd(9, ""), "[KEY] 0"},
		{"crypto-output", tag(400, tag(404, plain)), "[sh(wpkh(KEY))] 0"},
		{"crypto-output", tag(409, children(list{0, false, 1, false}, list{}, false)), "[tr(KEY/<0;1>/*)] 0"},
		{"crypto-output", tag(403, children(1, false, list{0, 9}, false)), "[pkh(KEY/1/*)] 0"},
		{"crypto-output", tag(401, tag(tagMulti, fields{1: 1, 2: list{plain, tag(tagECKey, fields{3: []byte{2, 3}})}})),
			"[wsh(multi(1,KEY,0203))] 0"},
		{"crypto-output", tag(tagRaw, []byte{0x51}), "[raw(51)] 0"},
		{
			"output-descriptor",
			fields{1: "wsh(and_v(v:pk(@0),older(9)))", 2: list{tag(newTags+tagHDKey, hd(9, ""))}},
			"[wsh(and_v(v:pk(KEY),older(9)))] 0",
		},
		{
			"crypto-account",
			fields{1: 9, 2: list{tag(tagOutput, tag(404, plain)), tag(401, tag(410, plain)), tag(400, tag(401, plain))}},
			"[wpkh(KEY)] 2",
		},
		{"output-descriptor", fields{1: "wpkh(@1)", 2: list{plain}}, errMalformed.Error()},
		{"crypto-output", tag(404, children(0)), errMalformed.Error()},
		{"crypto-hdkey", hd(5, fields{1: 60}), errOtherCoin.Error()},
		{"crypto-hdkey", hd(2, true), descriptor.ErrSecret.Error()},
		{"crypto-hdkey", hd(3, make([]byte, 33)), descriptor.ErrSecret.Error()},
		{"crypto-output", tag(404, tag(tagECKey, fields{2: true, 3: make([]byte, 32)})), descriptor.ErrSecret.Error()},
	}, key.String()
}

func TestWallets(t *testing.T) {
	cases, xpub := walletCases(t)
	for _, c := range cases {
		w, err := Message{c.kind, marshal(t, c.content)}.Wallet()
		got := strings.ReplaceAll(fmt.Sprint(w.Items, w.Cosigners), "[00000007/84h]"+xpub, "KEY")
		if err != nil {
			got = err.Error()
		}
		require.Equal(t, c.want, got)
	}
}

// FuzzWallet adds the checksum itself, which the fuzzer would never find.
func FuzzWallet(f *testing.F) {
	cases, _ := walletCases(f)
	for _, c := range cases {
		content := marshal(f, c.content)
		f.Add(c.kind, content, []byte{})
		f.Add(c.kind+"/1-2", frame(f, content, 2, 1), frame(f, content, 2, 2))
	}
	f.Fuzz(func(t *testing.T, kind string, first, second []byte) {
		var d Decoder
		errs := []error{d.Add(encode(kind, first)), d.Add(encode(kind, second)), d.Finish()}
		for _, message := range d.Messages {
			_, err := message.Wallet()
			errs = append(errs, err)
		}
		for _, err := range errs {
			if err != nil {
				require.Regexp(t, `^[ -~]{1,200}$`, err.Error())
			}
		}
	})
}
