package descriptor

import (
	"errors"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/spvnode/spvnode/internal/text/lazy"
)

const whatToGive = "give the extended public key (xpub), a public descriptor or an address"

// ShortestSecret is the fewest bytes that are taken for a private key. A seed phrase has more.
const ShortestSecret = 24

// ErrSecret is the error for text that holds a private key or a seed phrase.
var ErrSecret = errors.New("this looks like a private key or a seed phrase, which a watch-only wallet never takes; " +
	whatToGive)

// hexItemError is the [ErrSecret] for 64 hex digits, which may well be no secret.
type hexItemError struct{}

func (hexItemError) Error() string {
	return "64 hex digits are a transaction ID, or else a private key, and neither can be watched; " + whatToGive
}

func (hexItemError) Unwrap() error { return ErrSecret }

// Keys are judged by shape and not by checksum, since a mistyped key is as secret
// as a right one. The shapes allow for a few lost or added characters.
var (
	extendedSecretShape = lazy.Regexp(`^[xyztuvYZUV]prv[0-9A-Za-z]{20,}$`)
	wifShape            = lazy.Regexp(`^([59KLc][0-9A-Za-z]{47,54}|6P[0-9A-Za-z]{56})$`)
	hexSecretShape      = lazy.Regexp(`^(0x)?[0-9A-Fa-f]{64}$`)
)

// sentenceWords are common in sentences, and absent from the English seed word lists.
var sentenceWords = []string{
	"the", "and", "for", "from", "with", "was", "were", "are", "has", "had", "not", "but",
	"our", "his", "her", "their", "your",
}

// HoldsSecret reports whether free text, such as a label, holds a private key or a
// real seed phrase. Here, 64 hex digits are a transaction ID.
func HoldsSecret(text string) bool { return holdsPrivateKey(text) || holdsSeed(text) }

// hideSecret returns the error for an item that was refused with err. As err may
// quote the item, anything that could be a mistyped secret replaces it.
func hideSecret(item string, err error) error {
	if hexSecretShape().MatchString(item) {
		return hexItemError{}
	}
	if HoldsSecret(item) || resemblesSeed(item) {
		return ErrSecret
	}
	return err
}

func holdsPrivateKey(text string) bool {
	endsWord := func(r rune) bool {
		return r > unicode.MaxASCII || (!unicode.IsLetter(r) && !unicode.IsDigit(r))
	}
	for word := range strings.FieldsFuncSeq(text, endsWord) {
		if looksPrivate(word) {
			return true
		}
	}
	return false
}

func looksPrivate(word string) bool {
	if len(word) < ShortestSecret {
		return false
	}
	mixedCase := word != strings.ToLower(word) && word != strings.ToUpper(word)
	return mixedCase && (extendedSecretShape().MatchString(word) || wifShape().MatchString(word))
}

// resemblesSeed looks for twelve words in a row, numbered or not, that could each
// be on a seed word list.
func resemblesSeed(text string) bool {
	endsWord := func(r rune) bool { return !isWordRune(r) && !unicode.IsDigit(r) }
	run := 0
	for word := range strings.FieldsFuncSeq(text, endsWord) {
		isNumbering := len(word) <= 2 && strings.TrimFunc(word, unicode.IsDigit) == ""
		switch {
		case isNumbering:
		case resemblesSeedWord(word):
			run++
		default:
			run = 0
		}
		if run == shortestSeed {
			return true
		}
	}
	return false
}

func resemblesSeedWord(word string) bool {
	letters := utf8.RuneCountInString(word)
	if letters < 3 || letters > 8 || strings.ContainsFunc(word, unicode.IsDigit) {
		return false
	}
	return !slices.Contains(sentenceWords, strings.ToLower(word))
}
