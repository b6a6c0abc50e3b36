package walletfile

import (
	"errors"
	"iter"
	"strings"

	"github.com/btcsuite/btcd/address/v2/base58"

	"github.com/spvnode/spvnode/internal/descriptor"
	"github.com/spvnode/spvnode/internal/text/lazy"
)

const (
	functionPattern    = `(?:sh|wsh|pk|pkh|wpkh|combo|multi|sortedmulti|tr|rawtr|addr|raw|sp)\(`
	extendedKeyPattern = `[xyztuvYZUV]pub[0-9A-Za-z]{20,}`
	schemePattern      = `(?:\d\d?-of-)?` + extendedKeyPattern + `(?:-[\w\[\]]*)+` // BTCPay's
	shortestAddress    = 14
	shortestSecret     = 47 // twelve words of three letters
)

var (
	// itemShape matches a whole item, right or slightly mistyped.
	itemShape = lazy.Regexp(`(?s)^(?:(?i:bc|tb|bcrt)1[0-9A-Za-z]{8,}|[123mn][0-9A-Za-z]{24,38}|` +
		`(?i:bitcoin):[0-9A-Za-z/]*(?:\?\S*)?|` + schemePattern + `|` +
		`(?:\[[^\]]*\])?` + extendedKeyPattern + `(?:/[0-9/<>;*h']+)?|` +
		functionPattern + `.*\)(?:\?[\w=&]*)?(?:#\w*)?)$`)
	// itemTrace matches what is left of an item after worse damage.
	itemTrace = lazy.Regexp(`(?i)\b(?:(?:bc|tb|bcrt)1[0-9a-z]|bitcoin:\S|` + functionPattern + `)`)

	// schemeEnding matches the options or further keys of a derivation scheme.
	schemeEnding = lazy.Regexp(`^(?:-?\[(?i:legacy|p2sh|taproot|keeporder)\]|-` + extendedKeyPattern + `)`)

	bracketedItem  = lazy.Regexp(`^(?:` + functionPattern + `|(?:\[[^\]\n]*\])?` + extendedKeyPattern + `/)`)
	innerFunction  = lazy.Regexp(`\b` + functionPattern)
	extendedKey    = lazy.Regexp(`^` + extendedKeyPattern + `$`)
	anyExtendedKey = lazy.Regexp(extendedKeyPattern)
	transactionID  = lazy.Regexp(`^[0-9A-Fa-f]{64}$`)
)

// resemblesItem reports whether a cell is meant as an item.
func resemblesItem(cell string) bool {
	return len(cell) >= len("raw(00)") && itemShape().MatchString(unwrap(cell))
}

// mayHideItem reports whether passing over text could lose a damaged item.
func mayHideItem(text string) bool {
	for _, word := range words(text) {
		mixed := word != strings.ToLower(word) && word != strings.ToUpper(word)
		digits := strings.ContainsAny(word, "0123456789")
		if len(word) >= shortestAddress && mixed && digits {
			return true
		}
		if len(word) >= 25 && (mixed || digits) {
			return true
		}
	}
	return itemTrace().MatchString(text)
}

// unwrap removes what spreadsheets and editors put around an item.
func unwrap(cell string) string {
	return trim(strings.Trim(strings.TrimPrefix(cell, "="), "\"'`“”‘’"))
}

// words yields each run of ASCII letters and digits with its offset.
func words(text string) iter.Seq2[int, string] {
	return func(yield func(int, string) bool) {
		start := 0
		for i := 0; i <= len(text); i++ {
			if i < len(text) && isLetterOrDigit(text[i]) {
				continue
			}
			if i > start && !yield(start, text[start:i]) {
				return
			}
			start = i + 1
		}
	}
}

func isLetterOrDigit(c byte) bool {
	return ('a' <= c && c <= 'z') || ('A' <= c && c <= 'Z') || ('0' <= c && c <= '9')
}

// findPrivateKey returns the offset of a WIF or extended private key anywhere
// in text, or -1. It goes by checksum, as parts of a file that are not kept
// may hold any noise.
func findPrivateKey(text string) int {
	for offset, word := range words(text) {
		wif := (len(word) == 51 || len(word) == 52) && strings.ContainsAny(word[:1], "59KLc")
		extended := len(word) == 111 && word[1:4] == "prv"
		if wif || extended {
			if _, _, err := base58.CheckDecode(word); err == nil {
				return offset
			}
		}
	}
	return -1
}

// refuseSecret judges free text by shape, which also catches seed phrases and
// mistyped keys. Here, 64 hex digits are a transaction's ID.
func (im *importer) refuseSecret(text string) error {
	if len(text) < shortestSecret || transactionID().MatchString(text) {
		return nil
	}
	if _, _, err := descriptor.Parse(text, im.net); errors.Is(err, descriptor.ErrSecret) {
		return err
	}
	return nil
}
