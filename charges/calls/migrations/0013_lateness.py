import django.db.models.deletion
import margin_admin.fields
from decimal import Decimal
from django.conf import settings
from django.db import migrations, models


class Migration(migrations.Migration):

    dependencies = [
        ('calls', '0012_without_returns_and_changes'),
        ('governance', '0005_exempt_from_sso'),
        ('members', '0003_bank_account'),
        ('runs', '0007_provisional_requirements'),
        migrations.swappable_dependency(settings.AUTH_USER_MODEL),
    ]

    operations = [
        migrations.AddField(
            model_name='call',
            name='carried_due_at',
            field=models.DateTimeField(blank=True, help_text='The deadline of an overdue call that this one superseded.', null=True),
        ),
        migrations.AddField(
            model_name='call',
            name='missed_due_at',
            field=models.DateTimeField(blank=True, help_text='A deadline that moved after it had passed.', null=True),
        ),
        migrations.AddField(
            model_name='call',
            name='money_counted',
            field=models.PositiveSmallIntegerField(default=0, help_text='How many balances and payments of that very instant it already allows for.'),
        ),
        migrations.AddField(
            model_name='call',
            name='moved_from',
            field=models.DateTimeField(blank=True, help_text='Its first deadline, if that has moved.', null=True),
        ),
        migrations.AddField(
            model_name='call',
            name='overtaken_at',
            field=models.DateTimeField(blank=True, help_text='Of any but an intraday call, paid or not: when a later cycle called afresh.', null=True),
        ),
        migrations.AddField(
            model_name='call',
            name='paid_at',
            field=models.DateTimeField(blank=True, help_text='When the last of the money came, once it is paid.', null=True),
        ),
        migrations.AddField(
            model_name='call',
            name='superseded_by',
            field=models.ForeignKey(blank=True, null=True, on_delete=django.db.models.deletion.PROTECT, related_name='supersedes', to='calls.call'),
        ),
        migrations.AddField(
            model_name='call',
            name='unfounded',
            field=margin_admin.fields.MoneyField(default=Decimal('0.00'), help_text='Of what is lowered, the part that its ledger shows was not due.'),
        ),
        migrations.AddField(
            model_name='call',
            name='unfounded_at',
            field=models.DateTimeField(blank=True, help_text='When that last grew.', null=True),
        ),
        migrations.AddIndex(
            model_name='call',
            index=models.Index(condition=models.Q(('component', '')), fields=['overtaken_at'], name='calls_overtaken'),
        ),
    ]
