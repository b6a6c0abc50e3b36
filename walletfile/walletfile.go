// Package walletfile reads the files that other Bitcoin wallets export, and
// returns what a watch-only wallet must watch to show the same money.
//
// [Read] tells the form from the content. It knows lists and sheets of addresses,
// keys, descriptors and BTCPay's derivation schemes; the exports of Bitcoin Core,
// Bitkey, Caravan, Cobo, Coldcard, Electrum, HWI, Keystone, Ledger Live, Liana,
// Passport, Sparrow, Specter and Wasabi; BSMS records (BIP129); wallet policies
// (BIP388); the text of UR codes; and labels (BIP329).
//
// It checks everything and returns all of it or an error, which names the form
// and the line. A file that holds a private key or a seed is refused with
// [wallet.ErrSecret], and no error quotes what could be one. So that no error
// leads to watching the wrong wallet, the keys of one cosigner are refused too.
//
// A file may have 256 MiB and 5 million items. Lists, sheets, JSON arrays and JSON
// Lines are checked as they are read; a JSON object is read whole first.
// [ReadLabels] and [WriteLabels] move labels alone.
package walletfile

import (
	"io"
	"time"

	"github.com/btcsuite/btcd/chaincfg/v2"

	"github.com/spvnode/spvnode/wallet"
)

// Options settles what a file leaves open. The zero value detects everything.
type Options struct {
	// Encoding names the character set of a file that has no
	// byte-order mark, such as "windows-1252".
	Encoding string
	// Column picks a sheet's item columns by header or by number
	// from 1, with commas between several.
	Column string
}

// A File is everything that was read.
type File struct {
	Form     string   // for the user, such as "Electrum wallet"
	Notes    []string // for the user, each once; includes those of [wallet.ParseItem]
	Entries  []Entry
	Accounts []Account // none for a list of addresses; wpkh ones first
	Labels   []wallet.Label
}

// An Entry is one thing to watch. Fields that the file does not give are zero.
type Entry struct {
	Item     string    // accepted by [wallet.ParseItem]; has the key origins that the file gives
	Height   int32     // the birthday as a height
	Time     time.Time // the birthday as a time, less two hours for the error of block times
	Gap      uint32
	Range    uint32 // how many indexes from 0 to watch whatever the gap
	Reserved uint32 // how many indexes from 0 the wallet no longer hands out
	Change   bool   // marked as change by the file, whatever its path
}

// An Account lets a user compare what was read with what the wallet or its
// signing device shows.
type Account struct {
	Kind         string `json:"kind"`          // such as "2-of-3 multisig, native segwit (wsh)"
	FirstAddress string `json:"first_address"` // for receiving, at index 0
}

// Read reads a file of any form. On error the File is empty.
func Read(r io.Reader, net *chaincfg.Params, opts Options) (File, error) {
	im, err := open(r, net, opts)
	if err != nil {
		return File{}, err
	}
	if err := im.read(); err != nil {
		return File{}, err
	}
	if len(im.Entries) == 0 && !im.onlyLabels() {
		return File{}, errNothing
	}
	im.putActiveFirst()
	if err := completeBranches(im); err != nil {
		return File{}, err
	}
	if im.Accounts, err = accountsOf(im); err != nil {
		return File{}, err
	}
	return im.File, nil
}
