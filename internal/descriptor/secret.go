package descriptor

import (
	"errors"
	"slices"
	"strings"
	"unicode"

	"github.com/spvnode/spvnode/internal/text/lazy"
)

// ErrSecret is the error for text that holds a private key or a seed phrase.
var ErrSecret = errors.New("this looks like a private key or a seed phrase, which a watch-only wallet never takes; give the extended public key (xpub), a public descriptor or an address")

// The shapes allow for a few lost or added characters.
var (
	extendedSecretShape = lazy.Regexp(`^[xyztuvYZUV]prv[0-9A-Za-z]{20,}$`)
	wifShape            = lazy.Regexp(`^([59KLc][0-9A-Za-z]{47,54}|6P[0-9A-Za-z]{56})$`)
	hexSecretShape      = lazy.Regexp(`^(0x)?[0-9A-Fa-f]{64}$`)

	// Common in sentences and absent from the English seed word lists.
	sentenceWords = []string{"the", "and", "for", "from", "with", "was", "were", "are", "has", "had", "not", "but", "our", "his", "her", "their", "your"}
)

// holdsSecret judges by shape and not by checksum: a mistyped key is as
// secret as a right one.
func holdsSecret(text string) bool {
	words := strings.FieldsFunc(text, func(r rune) bool {
		return !unicode.IsLetter(r) && !unicode.IsDigit(r) && !unicode.IsMark(r)
	})
	return hexSecretShape().MatchString(text) || slices.ContainsFunc(words, looksPrivate) || looksLikeSeed(words)
}

func looksPrivate(word string) bool {
	mixedCase := word != strings.ToLower(word) && word != strings.ToUpper(word)
	return mixedCase && (extendedSecretShape().MatchString(word) || wifShape().MatchString(word))
}

// looksLikeSeed looks for twelve words in a row, numbered or not, that could
// each be on a seed word list.
func looksLikeSeed(words []string) bool {
	const shortestSeed = 12
	run := 0
	for _, word := range words {
		switch letters := len([]rune(word)); {
		case letters <= 2 && strings.TrimFunc(word, unicode.IsDigit) == "":
		case letters < 3 || letters > 8 || strings.ContainsFunc(word, unicode.IsDigit) || slices.Contains(sentenceWords, strings.ToLower(word)):
			run = 0
		default:
			if run++; run == shortestSeed {
				return true
			}
		}
	}
	return false
}
