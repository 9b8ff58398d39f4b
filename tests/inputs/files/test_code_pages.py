"""Text in a legacy code page is read as its writer meant it."""

import pytest

from tests.inputs.files.samples import on_table, refusal

WORDS = {
    "cp1251": "Москва Петербург Новосибирск Екатеринбург Казань Самара Омск Ростов Уфа "
    "Красноярск Воронеж Пермь Волгоград оплата прошла успешно отказ банка "
    "недостаточно средств",
    "cp932": "東京都 大阪府 北海道 支払いが完了しました "
    "カードが拒否されました 残高が不足しています "
    "注文をキャンセルしました 商品を発送しました "
    "お問い合わせありがとうございます",
    "gbk": "北京市 上海市 广州市 深圳市 支付成功 余额不足 "
    "订单已经取消 我们的商品已发货 感谢您的来信 "
    "银行拒绝了这个交易 中国人民 有一个问题",
    "cp949": "서울특별시 부산광역시 결제가 완료되었습니다 잔액이 "
    "부족합니다 주문이 취소되었습니다 상품을 발송했습니다 "
    "문의해 주셔서 감사합니다",
    "cp1250": "Kraków Łódź Wrocław Poznań Gdańsk Białystok płatność zakończona Częstochowa "
    "Toruń Rzeszów",
    "cp1253": "Αθήνα Θεσσαλονίκη Πάτρα Ηράκλειο Λάρισα Βόλος πληρωμή ολοκληρώθηκε "
    "ανεπαρκές υπόλοιπο παραγγελία ακυρώθηκε Ιωάννινα Χανιά",
    "cp1252": "Größe São_João Ærø ação Ñandú créée ÄÖÜ 20°C € “x”",
}


@pytest.mark.parametrize("code_page", WORDS)
def test_a_code_page_is_told_from_ordinary_words(tmp_path, code_page):
    words = WORDS[code_page].split()
    content = ("word,n\n" + "".join(f"{word},1\n" for word in words)).encode(code_page)

    def read(table):
        assert "--encoding" in table.settings.notes["encoding"]
        return table.sample(["word"]).columns["word"].to_strings()

    assert on_table(tmp_path, content, read, ["word"]) == words


@pytest.mark.parametrize(
    ("word", "code_page"), [("да", "cp1251"), ("男", "gbk"), ("東京", "cp932")]
)
def test_a_short_word_is_not_taken_for_western_accents(word, code_page):
    content = ("word,n\n" + f"{word},1\n" * 9).encode(code_page)
    assert "its encoding is unclear" in refusal(content, "--value", "word")
