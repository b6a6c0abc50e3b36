package testnet

import (
	"fmt"
	"strings"
	"sync"

	"github.com/btcsuite/btcd/btcec/v2"
	"github.com/btcsuite/btcd/btcutil/v2/hdkeychain"
	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/txscript/v2"
)

// Kind is a wallet's type of script.
type Kind int

// The kinds of wallet.
const (
	P2PKH         Kind = iota // pkh(KEY)
	P2SHP2WPKH                // sh(wpkh(KEY))
	P2WPKH                    // wpkh(KEY)
	P2WSHMultisig             // wsh(sortedmulti(2,KEY,KEY,KEY))
	P2TR                      // tr(KEY)
)

var kinds = [...]struct {
	name, descriptor string
	keys             int
}{
	P2PKH:         {name: "P2PKH", descriptor: "pkh(%s)", keys: 1},
	P2SHP2WPKH:    {name: "P2SH-P2WPKH", descriptor: "sh(wpkh(%s))", keys: 1},
	P2WPKH:        {name: "P2WPKH", descriptor: "wpkh(%s)", keys: 1},
	P2WSHMultisig: {name: "P2WSH-multisig", descriptor: "wsh(sortedmulti(2,%s))", keys: 3},
	P2TR:          {name: "P2TR", descriptor: "tr(%s)", keys: 1},
}

// Kinds returns every kind of wallet.
func Kinds() []Kind { return []Kind{P2PKH, P2SHP2WPKH, P2WPKH, P2WSHMultisig, P2TR} }

func (k Kind) String() string {
	if k < 0 || int(k) >= len(kinds) {
		return fmt.Sprintf("Kind(%d)", int(k))
	}
	return kinds[k].name
}

// Wallet is a BIP32 account whose coins its [Chain] can spend. Branch 0 is for
// receiving and branch 1 for change.
type Wallet struct {
	kind   Kind
	params *chaincfg.Params
	xpubs  []string

	mu       sync.Mutex
	accounts []*hdkeychain.ExtendedKey
	branches map[uint32][]*hdkeychain.ExtendedKey
	byPath   map[[2]uint32]*owner
	byScript map[string]*owner
	scripts  [][]byte
}

// NewWallet returns a wallet with new keys.
func (c *Chain) NewWallet(kind Kind) *Wallet {
	defer c.edit()()
	w := &Wallet{
		kind:     kind,
		params:   c.params,
		branches: map[uint32][]*hdkeychain.ExtendedKey{},
		byPath:   map[[2]uint32]*owner{},
		byScript: map[string]*owner{},
	}
	for range kinds[kind].keys {
		seed := make([]byte, hdkeychain.RecommendedSeedLen)
		c.randomize(seed)
		account := must(hdkeychain.NewMaster(seed, c.params))
		for range 3 { // at the depth of a real account key
			account = must(account.Derive(hdkeychain.HardenedKeyStart))
		}
		w.accounts = append(w.accounts, account)
		w.xpubs = append(w.xpubs, must(account.Neuter()).String())
	}
	c.wallets = append(c.wallets, w)
	return w
}

// ExtendedKey returns the account's extended public key (a tpub on regtest);
// for a multisig wallet, the first signer's.
func (w *Wallet) ExtendedKey() string { return w.xpubs[0] }

// Descriptor returns the output descriptor of both branches, with /<0;1>/* after
// each key and a checksum.
func (w *Wallet) Descriptor() string { return w.descriptor("/<0;1>/*") }

// BranchDescriptor returns the output descriptor of one branch.
func (w *Wallet) BranchDescriptor(branch uint32) string {
	return w.descriptor(fmt.Sprintf("/%d/*", branch))
}

func (w *Wallet) descriptor(path string) string {
	body := fmt.Sprintf(kinds[w.kind].descriptor, strings.Join(w.xpubs, path+",")+path)
	return body + "#" + descriptorChecksum(body)
}

// Script returns the output script at a branch and index.
func (w *Wallet) Script(branch, index uint32) []byte {
	w.mu.Lock()
	defer w.mu.Unlock()
	path := [2]uint32{branch, index}
	if known := w.byPath[path]; known != nil {
		return known.script
	}
	if w.branches[branch] == nil {
		for _, account := range w.accounts {
			w.branches[branch] = append(w.branches[branch], must(account.Derive(branch)))
		}
	}
	var keys []*btcec.PrivateKey
	for _, parent := range w.branches[branch] {
		keys = append(keys, must(must(parent.Derive(index)).ECPrivKey()))
	}
	o := newOwner(w.kind, keys)
	w.byPath[path] = o
	w.byScript[string(o.script)] = o
	w.scripts = append(w.scripts, o.script)
	return o.script
}

// Address returns the address at a branch and index.
func (w *Wallet) Address(branch, index uint32) string {
	return must(must(txscript.ParsePkScript(w.Script(branch, index))).Address(w.params)).EncodeAddress()
}

// Scripts returns every script that Script or Address has been asked for, and
// so all that can have been paid, whatever the gaps between them.
func (w *Wallet) Scripts() [][]byte {
	w.mu.Lock()
	defer w.mu.Unlock()
	return append([][]byte(nil), w.scripts...)
}

func (w *Wallet) ownerOf(script []byte) *owner {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.byScript[string(script)]
}

// descriptorChecksum is BIP380's checksum.
func descriptorChecksum(body string) string {
	const (
		alphabet = "0123456789()[],'/*abcdefgh@:$%{}IJKLMNOPQRSTUVWXYZ&+-.;<=>?!^_|~ijklmnopqrstuvwxyzABCDEFGH`#\"\\ "
		digits   = "qpzry9x8gf2tvdw0s3jn54khce6mua7l"
	)
	sum := uint64(1)
	feed := func(symbol int) {
		top := sum >> 35
		sum = sum&(1<<35-1)<<5 ^ uint64(symbol)
		for bit, generator := range [...]uint64{0xf5dee51989, 0xa9fdca3312, 0x1bab10e32d, 0x3706b1677a, 0x644d626ffd} {
			sum ^= generator * (top >> bit & 1)
		}
	}
	groups := 0
	for i, char := range body {
		position := strings.IndexRune(alphabet, char)
		feed(position % 32)
		groups = 3*groups + position/32
		if i%3 == 2 || i == len(body)-1 {
			feed(groups)
			groups = 0
		}
	}
	var checksum [8]byte
	for range checksum {
		feed(0)
	}
	for i := range checksum {
		checksum[i] = digits[(sum^1)>>(5*(7-i))&31]
	}
	return string(checksum[:])
}

// must is for calls that fail only on malformed keys and scripts.
func must[T any](value T, err error) T {
	if err != nil {
		panic("testnet: " + err.Error())
	}
	return value
}
